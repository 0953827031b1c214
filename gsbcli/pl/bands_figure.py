"""Genes' measured means over time with their 95% bands: a panel for each gene, and a line for each group."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gsbcli.errors import UsageError
from gsbcli.log import warn
from gsbcli.pl.palette import COLOURS, Palette
from gsbcli.pl.panels import Panels, Target
from gsbcli.pl.sources import chosen
from gsbcli.pl.style import BLUE, short
from gsbcli.pl.tables import Table, by_condition, read_table

BAND_COLUMNS = ("gene", "time", "mean", "low", "high", "n_cells")
_GENES, _MOST_PANELS, _COLUMNS_OF_PANELS = 12, 24, 4
FEWEST_CELLS = 5  # with fewer, a point is hollow and has no band, which would dwarf the others


def group_column(table: pd.DataFrame) -> str | None:
    return next((name for name in ("fate", "label") if name in table), None)


def asked_bands(
    source: Table, groups: str | Sequence[str] | None, genes: Sequence[str], condition: str | None
) -> pd.DataFrame:
    """The rows to draw, in the order of their genes."""
    table = read_table(source, BAND_COLUMNS, "trends")
    if not len(table):
        raise UsageError("The table has no rows to draw.")
    table, group = pd.concat(by_condition(table, condition).values()), group_column(table)
    if groups is not None:
        if group is None:
            raise UsageError("These trends are not by fate or by label, so `fate=` has nothing to pick.")
        table = table[table[group].isin(chosen(groups, table[group], "fate"))]
    if genes:
        genes = chosen(genes, table["gene"], "genes")
    else:
        panels = table[group].nunique() if group and _has_arms(table) else 1
        genes = list(table["gene"].unique()[: max(1, _GENES // panels)])
    return pd.concat(table[table["gene"] == gene] for gene in genes)


def _has_arms(table: pd.DataFrame) -> bool:
    return "condition" in table and table["condition"].nunique() > 1


def draw_bands(table: pd.DataFrame, colours: Mapping[str, str], ax: Target = None) -> Figure:
    """With several arms, the lines are the arms, and each fate or label has panels of its own."""
    group = group_column(table)
    line, split = ("condition", group) if _has_arms(table) else (group, None)
    parts = list(table.groupby(["gene", *filter(None, [split])], sort=False))
    if split and len(parts) > _MOST_PANELS:
        warn(f"Only {_MOST_PANELS} of {len(parts):,} panels are drawn. `fate=` and `genes=` pick others.")
        parts = parts[:_MOST_PANELS]
    # Where the colours do not go round, they go to the groups that show the genes most.
    heights = table.groupby(line, sort=False)["mean"].max() if line else pd.Series()
    palette = Palette(heights.index, heights.to_dict(), colours)
    across = table[split].nunique() if split else 0
    is_grid = 1 < across <= 6 and len(parts) % across == 0
    size = (1.7, 1.35) if len(parts) > 2 else (2.8, 2.1)
    above = 0.5 if split else 0.32
    panels = Panels(
        len(parts), ax, size, across if is_grid else _COLUMNS_OF_PANELS, above=above, gaps=(0.45, above + 0.3)
    )
    firsts: dict[object, Axes] = {}
    for axes, (names, rows) in zip(panels.axes, parts, strict=True):
        if firsts.setdefault(names[0], axes) is not axes:
            axes.sharey(firsts[names[0]])
        lines = list(rows.groupby(line, sort=False)) if line else [(None, rows)]
        named = palette.shown(heights.index)[0]
        for name, own in lines:
            _draw_line(
                axes, own, palette[str(name)] if line else BLUE, len(lines) <= len(COLOURS) or name in named
            )
        axes.set_title(short(names[0], 24) + "\n" * bool(split), style="italic")
        if split:
            axes.text(0.5, 1.05, short(names[1], 24), transform=axes.transAxes, ha="center")
        axes.update_datalim([(table["time"].min(), 0), (table["time"].max(), 0)])
        axes.locator_params(nbins=4)
    for axes, (names, _) in zip(panels.axes, parts, strict=True):
        axes.autoscale_view()
        # The band of a few cells would dwarf the curves, so bands are cut off at half again the highest mean.
        means, (low, high) = table.loc[table["gene"] == names[0], "mean"], axes.get_ylim()
        if means.min() >= 0 and 0 < 1.5 * means.max() < high:
            axes.set_ylim(max(low, -0.05 * means.max()), 1.5 * means.max())
    panels.label("time", "log expression")
    if line:
        panels.legend(*palette.legend(heights.index), title="on the way to" if line == "fate" else "")
    return panels.figure


def _draw_line(axes: Axes, rows: pd.DataFrame, colour: str, stands_out: bool) -> None:
    rows = rows.sort_values("time")
    if not stands_out:
        axes.plot(rows["time"], rows["mean"], color=colour, linewidth=0.6, zorder=1)
        return
    is_firm = rows["n_cells"] >= FEWEST_CELLS
    firm = rows[is_firm]
    axes.fill_between(firm["time"], firm["low"], firm["high"], color=colour, alpha=0.18, linewidth=0)
    if len(firm) == 1:
        axes.vlines(firm["time"], firm["low"], firm["high"], colour, alpha=0.4, linewidth=3)
    axes.plot(firm["time"], firm["mean"], color=colour, linewidth=1.5, marker="o", markersize=3)
    few = rows[~is_firm]
    axes.scatter(few["time"], few["mean"], s=10, facecolors="white", edgecolors=colour, linewidths=0.7)

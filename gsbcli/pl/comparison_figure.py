"""The arms of an experiment side by side, and what differs between them."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gsbcli.analysis.genes.false_discovery import SIGNIFICANT
from gsbcli.errors import UsageError
from gsbcli.pl.fates_figure import draw_likeliest, read_fates
from gsbcli.pl.maps import arm_title, draw_background, draw_points, map_panels, point_size
from gsbcli.pl.palette import OTHER, Palette, present_in
from gsbcli.pl.panels import Panels, Target
from gsbcli.pl.plot_data import PlotData, labels_of
from gsbcli.pl.sources import Source, chosen, condition_colours, documented, open_data, open_result, plot_data
from gsbcli.pl.style import BLUE, GREY, INK, VERMILION, short, styled, text_inches
from gsbcli.pl.tables import by_condition, is_table, read_table

_MOST_FATES, _GENES = 20, 12
_PAIR = ("condition", "baseline")


@documented
def comparison(
    comparison: Any,
    *,
    start_label: str = "all",
    data: Source | None = None,
    condition: str | None = None,
    ax: Target = None,
) -> Figure:
    """Draw each fate's share in each condition, and its change from the baseline with a 95% interval.

    Parameters
    ----------
    comparison
        From `gsbcli.compare`, or one of its tables or CSV files. The table of distances is drawn over
        time, that of genes as their largest differences, and that of genes by label as how many respond.
    start_label
        Draw the fates of the cells that start with this label (default: "all").
    data
        Cells whose `uns["<condition>_colors"]` gives the colours (default: none).
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> arms = cells.copy()
    >>> arms.obs["treatment"] = ["control" if row % 2 else "treated" for row in range(arms.n_obs)]
    >>> changes = gsbcli.compare(gsbcli.fit(arms, condition_key="treatment", trainer="none"))
    >>> gsbcli.pl.comparison(changes).savefig("comparison.pdf")
    """
    if not isinstance(comparison, pd.DataFrame) and hasattr(comparison, "shares"):
        comparison = comparison.shares if len(comparison.shares) else comparison.distances
    table = read_comparison(comparison)
    if not len(table):
        raise UsageError(
            "The comparison has no rows. Without labels there are no fates: draw its table of distances."
        )
    palette = condition_palette(table, condition_colours(open_data(data)))
    table = pd.concat(by_condition(table, condition).values())
    with styled(ax):
        if "fate" in table:
            (start,) = chosen(start_label, table["start_label"], "start_label")
            return draw_shares(table[table["start_label"] == start], palette, ax)
        if "label" in table:
            return draw_responses(table, ax)
        return draw_genes(table, palette, ax) if "gene" in table else draw_distances(table, palette, ax)


def read_comparison(source: Any) -> pd.DataFrame:
    """Any of its tables. Of those of genes, only the rows that are drawn."""
    return read_table(source, _PAIR, "comparisons", _drawn)


def _drawn(rows: pd.DataFrame) -> "pd.Series":
    if "label" in rows and "q_value" in rows:  # each label keeps a row, so that one with no response is shown
        return (pd.to_numeric(rows["q_value"]) < SIGNIFICANT) | ~rows.duplicated(["condition", "label"])
    return rows.get("rank", pd.Series(0, rows.index)) <= _GENES


def condition_palette(table: pd.DataFrame, own: Mapping[str, str]) -> Palette:
    return Palette(table["condition"], own=dict.fromkeys(table["baseline"], OTHER) | dict(own))


def _marks(
    names: list[str], palette: Palette, line: Literal["", "solid"] = ""
) -> tuple[list[Line2D], list[str]]:
    return [Line2D([], [], color=palette[name], marker="o", linestyle=line) for name in names], [
        short(n) for n in names
    ]


def draw_shares(table: pd.DataFrame, palette: Palette, ax: Target = None) -> Figure:
    """`table` has the rows of one starting label."""
    largest = table.groupby("fate", sort=False)[["share", "baseline_share"]].max().max(axis=1)
    fates = largest[largest >= min(0.001, largest.max())].nlargest(_MOST_FATES).index
    arms, baseline = by_condition(table[table["fate"].isin(fates)]), table["baseline"].iloc[0]
    texts, places = [short(fate) for fate in fates], np.arange(len(fates))
    height = max(1.2, len(fates) * (0.16 + 0.1 * len(arms) + 0.08))
    panels = Panels(
        2, ax, (2.7, height), 2, left=0.25 + max(map(text_inches, texts)), above=0.15, gaps=(0.35, 0)
    )
    shares, changes = panels.axes
    thickness = 0.76 / (len(arms) + 1)
    bases = table.groupby("fate")["baseline_share"].first()[fates]
    shares.barh(places - 0.38 + thickness / 2, 100 * bases, thickness, color=palette[baseline])
    for number, (arm, rows) in enumerate(arms.items()):
        y, colour = fates.get_indexer(pd.Index(rows["fate"])), palette[str(arm)]
        shares.barh(y - 0.38 + (number + 1.5) * thickness, 100 * rows["share"], thickness, color=colour)
        y = y + (number - (len(arms) - 1) / 2) * thickness
        changes.hlines(y, 100 * rows["low"], 100 * rows["high"], colour, linewidth=1.5)
        clear = ((rows["low"] > 0) | (rows["high"] < 0)).to_numpy()
        fill = np.where(clear, colour, "white").tolist()
        changes.scatter(100 * rows["difference"], y, s=26, facecolors=fill, edgecolors=colour, zorder=3)
    changes.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    changes.spines["left"].set_visible(False)
    for place in places[::2]:
        changes.axhspan(place - 0.5, place + 0.5, color="#F3F5F7", linewidth=0, zorder=-1)
    shares.set_yticks(places, texts)
    shares.tick_params(axis="y", length=0)
    shares.set(xlabel="share of the fate (%)", ylim=(len(fates) - 0.5, -0.5))
    changes.set(xlabel="change (points), with 95% interval", ylim=shares.get_ylim(), yticks=[])
    handles, names = _marks([baseline, *map(str, arms)], palette)
    panels.legend(handles, [f"{names[0]} (baseline)", *names[1:]])
    return panels.figure


def draw_distances(table: pd.DataFrame, palette: Palette, ax: Target = None) -> Figure:
    panels, arms = Panels(1, ax, (4, 2.4), above=0.15), by_condition(table)
    (axes,) = panels.axes
    for arm, rows in arms.items():
        colour = palette[str(arm)]
        axes.fill_between(rows["time"], rows["low"], rows["high"], color=colour, alpha=0.2, linewidth=0)
        axes.plot(rows["time"], rows["distance"], color=colour, marker="o", markersize=4.5)
        axes.plot(
            rows["time"],
            rows["replicate_distance"],
            color=colour,
            linestyle="dashed",
            linewidth=1,
            marker="_",
        )
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    panels.label("time", f"distance from {short(table['baseline'].iloc[0], 20)}")
    handles, names = _marks(list(map(str, arms)), palette, "solid")
    if table["replicate_distance"].notna().any():
        handles, names = (
            [*handles, Line2D([], [], color=OTHER, linestyle="dashed")],
            [*names, "between replicates"],
        )
    panels.legend(handles, names)
    return panels.figure


def draw_responses(table: pd.DataFrame, ax: Target = None) -> Figure:
    """How many genes of each label go up and down, with the names of the clearest."""
    table = table.assign(found=table["q_value"] < SIGNIFICANT)
    labels = table.groupby("label", sort=False)["found"].sum().nlargest(_MOST_FATES).index
    arms, texts = by_condition(table), [short(label) for label in labels]
    size, names_inches = (2.2, max(1.0, 0.24 * len(labels))), 2.2
    panels = Panels(len(arms), ax, size, 1, left=0.25 + max(map(text_inches, texts)))
    panels.widen(names_inches)
    for axes, (arm, rows) in zip(panels.axes, arms.items(), strict=True):
        for place, label in enumerate(labels):
            own = rows[rows["label"] == label]
            found = own[own["found"]]
            counts = [(found["difference"] > 0).sum(), -(found["difference"] < 0).sum()]
            axes.barh(place, counts, 0.7, color=[VERMILION, BLUE])
            names = ", ".join(short(gene, 10) for gene in found["gene"][:3])
            axes.text(
                1.03,
                place,
                names or ("none" if own["q_value"].notna().any() else "not tested"),
                transform=axes.get_yaxis_transform(),
                style="italic" if names else "normal",
                color=INK if names else GREY,
                va="center",
            )
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_yticks(range(len(labels)), texts)
        axes.tick_params(axis="y", length=0)
        reach = max(1, *np.abs(axes.get_xlim()))
        axes.set(
            title=f"{short(arm, 18)} against {short(rows['baseline'].iloc[0], 18)}",
            xlim=(-reach, reach),
            ylim=(len(labels) - 0.4, -0.6),
        )
        axes.locator_params(axis="x", integer=True, nbins=4)
        axes.xaxis.set_major_formatter(lambda count, _: f"{abs(count):,.0f}")
    panels.label(f"genes down and up, at q < {SIGNIFICANT}")
    return panels.figure


def draw_genes(table: pd.DataFrame, palette: Palette, ax: Target = None) -> Figure:
    arms = by_condition(table)
    left = 0.25 + max(text_inches(short(gene, 20)) for gene in table["gene"])
    panels = Panels(len(arms), ax, (2.4, 0.19 * _GENES), 3, left=max(left, 0.5))
    for axes, (arm, rows) in zip(panels.axes, arms.items(), strict=True):
        rows = rows.sort_values("difference", ascending=False, kind="stable")
        axes.barh(range(len(rows)), rows["difference"], 0.7, color=palette[str(arm)])
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_yticks(range(len(rows)), [short(gene, 20) for gene in rows["gene"]], style="italic")
        axes.tick_params(axis="y", length=0)
        axes.set(
            title=f"{short(arm, 18)} against {short(rows['baseline'].iloc[0], 18)}",
            ylim=(len(rows) - 0.4, -0.6),
        )
    panels.label("largest difference in log expression")
    return panels.figure


@documented
def conditions(
    result: Any, *, data: Source | None = None, basis: str | None = None, seed: int = 0, ax: Target = None
) -> Figure:
    """Draw the conditions of an experiment side by side on the map.

    Parameters
    ----------
    result
        Cells or a model with conditions, which are coloured by label, or by time if they have no labels.
        Fates are coloured by the likeliest fate, and a comparison is drawn as by `comparison`. Each may be
        a path.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> arms = cells.copy()
    >>> arms.obs["treatment"] = ["control" if row % 2 else "treated" for row in range(arms.n_obs)]
    >>> figure = gsbcli.pl.conditions(gsbcli.fit(arms, condition_key="treatment", trainer="none"))
    >>> sorted(axes.get_title().split()[0] for axes in figure.axes)
    ['control', 'treated']
    """
    if is_table(result) or hasattr(result, "shares"):
        return comparison(result, data=data, ax=ax)
    opened = open_result(result, "model", "cells", "fates")
    cells = plot_data(opened, data, basis, None, seed)
    if None in cells.arms:
        raise UsageError(
            "There are no conditions to draw. Give `condition_key=` to `gsbcli.preprocess` or `gsbcli.fit`."
        )
    with styled(ax):
        return (
            draw_likeliest(read_fates(opened.adata), cells, ax)
            if opened.kind == "fates"
            else draw_conditions(cells, ax)
        )


def draw_conditions(data: PlotData, ax: Target = None) -> Figure:
    titles = [f"{arm_title(arm)} ({len(course.times):,} cells)" for arm, course in data.arms.items()]
    panels, times = (
        map_panels(data, titles, ax, 3),
        np.concatenate([one.times for one in data.drawn.values()]),
    )
    for axes, (arm, cells) in zip(panels.axes, data.drawn.items(), strict=True):
        draw_background(axes, data)
        by_time = {"c": cells.times, "cmap": "viridis", "vmin": times.min(), "vmax": times.max()}
        look = {"c": data.palette.of(labels_of(cells))} if data.has_labels else by_time
        drawn = draw_points(axes, data.points[arm], point_size(axes, len(times) // len(titles)), **look)
    if data.has_labels:
        panels.legend(*data.palette.legend(present_in(map(labels_of, data.drawn.values()))))
    else:
        panels.colour_bar(drawn, "time")
    return panels.figure

"""The genes that go with each fate, and their trends along it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.figure import Figure

from gsbcli.analysis.genes.false_discovery import SIGNIFICANT
from gsbcli.data.experiment import Condition
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.io.cells import labels_of
from gsbcli.pl.bands_figure import BAND_COLUMNS, asked_bands, draw_bands
from gsbcli.pl.maps import apart, arm_title
from gsbcli.pl.palette import COLOURS
from gsbcli.pl.panels import Panels, Target
from gsbcli.pl.sources import (
    Result,
    Source,
    cells_in_folder,
    chosen,
    colours_of,
    condition_colours,
    documented,
    in_folder,
    open_data,
)
from gsbcli.pl.style import BLUE, GREY, short, styled, text_inches
from gsbcli.pl.tables import Table, by_condition, read_table

MOST_PANELS = 12
_GENES, _TREND_GENES = 10, 4
_RANKING = ("fate", "gene", "correlation", "effect", "q_value", "rank")


def _columns_in(source: Table) -> list[str]:
    """Without reading the rows of a file. What is no table is refused later."""
    if isinstance(source, pd.DataFrame):
        return list(source)
    with suppress(OSError, TypeError), open(source, encoding="utf-8", errors="replace") as file:
        return file.readline(1000).strip().split(",")
    return []


def top_drivers(source: Table) -> pd.DataFrame:
    return read_table(source, _RANKING, "drivers", lambda rows: rows["rank"] <= _GENES)


def top_trends(source: Table, genes: Sequence[str] = ()) -> pd.DataFrame:
    """A fate's genes are in the order of their rank."""

    def wanted(rows: pd.DataFrame) -> "pd.Series":
        groups = rows.groupby([name for name in ("condition", "fate") if name in rows], sort=False)
        return rows["gene"].isin(genes) if genes else groups.cumcount() < _TREND_GENES

    table = read_table(source, ("fate", "gene"), "trends", wanted)
    if not any(name.startswith("time_") for name in table):
        raise UsageError("The table has no `time_` columns. `gsbcli.driver_trends` makes them.")
    return table[wanted(table)]  # again, as each block of a file had its own first rows


def panel_rows(arms: Mapping[Condition, pd.DataFrame], fates: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The rows of each panel, by its title. A fate's conditions stand side by side."""
    panels: dict[str, pd.DataFrame] = {}
    for fate in fates:
        for arm, rows in arms.items():
            if len(own := rows[rows["fate"] == fate]):
                title = "\n".join(filter(None, [short(fate, 24), *_notes(own), arm_title(arm)]))
                panels[title + " " * len(panels) * (title in panels)] = own  # long names may be cut alike
    return panels


def _notes(rows: pd.DataFrame) -> list[str]:
    first = rows.iloc[0].dropna()
    notes = [f"against {short(first['versus'], 16)}"] if first.get("versus") else []
    return notes + ["(very few cells)"] * bool(first.get("warning"))


def curves_of(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The times of a table of trends, and its values (rows, times)."""
    values = rows.filter(regex="^time_").dropna(axis=1, how="all")
    times = np.array([float(name.removeprefix("time_")) for name in values])
    return np.sort(times), values.to_numpy(float)[:, np.argsort(times)]


def asked_panels(
    table: pd.DataFrame, fate: str | Sequence[str] | None, condition: str | None
) -> dict[str, pd.DataFrame]:
    known = table["fate"].unique().tolist()
    panels = panel_rows(
        by_condition(table, condition), known[:MOST_PANELS] if fate is None else chosen(fate, known, "fate")
    )
    if not panels:
        raise UsageError("The table has no rows to draw.")
    return panels


@documented
def drivers(
    drivers: Table,
    *,
    fate: str | Sequence[str] | None = None,
    condition: str | None = None,
    ax: Target = None,
) -> Figure:
    """Draw each fate's ten top genes. A hollow point is not significant (corrected p of 0.05 or more).

    Parameters
    ----------
    drivers
        From `gsbcli.drivers`, or its CSV file.
    fate
        The fates to draw (default: the first 12).
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.drivers(gsbcli.drivers(fates, cells)).savefig("drivers.pdf")
    """
    with styled(ax):
        return draw_drivers(asked_panels(top_drivers(drivers), fate, condition), ax)


def _columns(count: int, width: float) -> int:
    return min(count, max(1, int(9.8 / width)))


def _above(titles: Sequence[str]) -> float:
    return 0.16 + 0.17 * max(len(title.splitlines()) for title in titles)


def draw_drivers(rows_of: dict[str, pd.DataFrame], ax: Target = None) -> Figure:
    every = pd.concat(rows_of.values())
    left = 0.25 + max(text_inches(short(gene, 20)) for gene in every["gene"])
    panels = Panels(
        len(rows_of),
        ax,
        (1.4, 1.65),
        _columns(len(rows_of), 1.4 + left),
        left=left,
        above=_above(list(rows_of)),
    )
    limits = min(0, 1.1 * every["correlation"].min()), max(0.01, 1.1 * every["correlation"].max())
    for axes, (title, rows) in zip(panels.axes, rows_of.items(), strict=True):
        places, rows = np.arange(len(rows)), rows.sort_values("correlation", ascending=False, kind="stable")
        axes.hlines(places, 0, rows["correlation"], GREY, linewidth=1, zorder=1)
        fill = np.where(rows["q_value"] < SIGNIFICANT, BLUE, "white").tolist()
        axes.scatter(rows["correlation"], places, s=24, facecolors=fill, edgecolors=BLUE)
        # Plain text is several times quicker to draw than ticks.
        beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
        for place, gene in enumerate(rows["gene"]):
            axes.text(-0.04, place, short(gene, 20), style="italic", **beside)
        axes.set(title=title, xlim=limits, ylim=(_GENES - 0.4, -0.6), yticks=[])
        axes.locator_params(axis="x", nbins=3)
    panels.label("correlation with the fate")
    return panels.figure


@documented
def trends(
    trends: Table,
    *,
    fate: str | Sequence[str] | None = None,
    genes: str | Sequence[str] | None = None,
    data: Source | None = None,
    condition: str | None = None,
    ax: Target = None,
) -> Figure:
    """Draw the measured expression of genes over time.

    A table from `gsbcli.trends` gives a panel for each gene, and a line with its 95% band for each fate,
    label or condition. One from `gsbcli.driver_trends` gives a panel for each fate.

    Parameters
    ----------
    trends
        One of those tables, or its CSV file, or the drivers' file beside that.
    fate
        The fates or labels to draw (default: all as lines, or the first 12 as panels).
    genes
        The genes to draw (default: the first 12 as panels, or each fate's four top genes as lines).
    data
        Cells whose `uns["<label>_colors"]` gives the colours of bands (default: none).
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> trends = gsbcli.driver_trends(fates, cells, gsbcli.drivers(fates, cells))
    >>> gsbcli.pl.trends(trends, genes=cells.var_names[:2]).savefig("trends.pdf")
    """
    wanted = [] if genes is None else [genes] if isinstance(genes, str) else list(genes)
    if isinstance(trends, str | PathLike) and Path(trends).is_dir():
        data = cells_in_folder(trends) if data is None else data
        first = in_folder(trends, "trends", "drivers")
        has_bands = "mean" in _columns_in(first)
        if not has_bands or set(wanted) <= set(read_table(first, ["gene"], "trends")["gene"]):
            trends = first
    if isinstance(trends, str | PathLike) and (beside := sibling_path(Path(trends), "trends")).is_file():
        trends = beside
    if isinstance(trends, AnnData):
        raise UsageError("This figure draws a table. `gsbcli.trends` makes it from cells.")
    if set(BAND_COLUMNS) <= set(_columns_in(trends)):
        rows, cells = asked_bands(trends, fate, wanted, condition), open_data(data)
        with styled(ax):
            return draw_bands(
                rows, _usual_colours(cells) | colours_of(None, cells) | condition_colours(cells), ax
            )
    table = top_trends(trends, wanted)
    if not set(wanted) <= set(table["gene"]):
        chosen(
            wanted,
            read_table(trends, ["gene"], "trends", lambda rows: ~rows["gene"].duplicated())["gene"],
            "genes",
        )
    if wanted:  # so that a gene has one colour in every panel
        table = table.iloc[np.argsort(table["gene"].map(wanted.index).to_numpy(), kind="stable")]
    with styled(ax):
        return draw_trends(asked_panels(table, fate, condition), ax)


def _usual_colours(cells: Result | None) -> dict[str, str]:
    """Those that the labels have in the other figures, if there are enough to go round."""
    key = cells.details.label_key if cells else None
    labels = labels_of(cells.adata.obs, key, "label_key") if cells and key in cells.adata.obs else None
    names = [] if labels is None else list(labels.categories)
    return dict(zip(names, COLOURS, strict=False)) if len(names) <= len(COLOURS) else {}


def draw_trends(rows_of: dict[str, pd.DataFrame], ax: Target = None) -> Figure:
    """Each line is named at its end."""
    right = 0.1 + max(text_inches(short(gene, 20)) for rows in rows_of.values() for gene in rows["gene"])
    size, above = (1.45, 1.35) if len(rows_of) > 2 else (2.6, 2.1), _above(list(rows_of))
    columns = _columns(len(rows_of), size[0] + right + 0.35)
    panels = Panels(len(rows_of), ax, size, columns, above=above, gaps=(right + 0.35, above + 0.42))
    panels.widen(right)
    # Panels of the same genes are there to be compared, and a scale of its own would magnify a silent gene.
    if len({tuple(rows["gene"]) for rows in rows_of.values()}) == 1:
        every = pd.concat(rows_of.values()).filter(regex="^time_")
        extremes = [(0, every.min(axis=None)), (0, every.max(axis=None))]
        for axes in panels.axes:
            axes.update_datalim(extremes, updatex=False)
    for axes, (title, rows) in zip(panels.axes, rows_of.items(), strict=True):
        (times, curves), colours = curves_of(rows), np.resize(COLOURS, len(rows))
        for curve, colour in zip(curves, colours, strict=True):
            axes.plot(times, curve, color=colour, linewidth=1.6)
        axes.set(title=title, xlim=(min(times), max(times)))
        axes.locator_params(nbins=4)
        low, high = axes.get_ylim()
        order, line = curves[:, -1].argsort(), 0.14 * axes.figure.dpi / axes.bbox.height
        places = apart((curves[order, -1] - low) / (high - low), line, (line / 2, 1))
        for gene, colour, place in zip(rows["gene"].iloc[order], colours[order], places, strict=True):
            axes.text(
                1.03,
                place,
                short(gene, 20),
                transform=axes.transAxes,
                color=colour,
                style="italic",
                va="center",
            )
    panels.label("time", "log expression")
    return panels.figure

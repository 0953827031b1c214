"""A fate's genes as a heatmap, in the order in which they come on."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gsbcli.analysis.genes.false_discovery import SIGNIFICANT
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.pl.drivers_figure import asked_panels, curves_of
from gsbcli.pl.panels import Panels, Target
from gsbcli.pl.sources import chosen, documented, in_folder
from gsbcli.pl.style import INK, SOFT, short, styled, text_inches
from gsbcli.pl.tables import Table, read_table

_GENES, _ROW_INCHES, _NAME_POINTS = 30, 0.125, 7.5


@documented
def cascade(
    drivers: Table,
    trends: Table | None = None,
    *,
    fate: str | Sequence[str] | None = None,
    genes: str | Sequence[str] | None = None,
    condition: str | None = None,
    ax: Target = None,
) -> Figure:
    """Draw each fate's top genes over time, in the order of their onsets, which are marked by points.

    Each row runs up to the gene's peak, from its lowest level, or from 0 if it is on from the start. A grey
    name is not significant.

    Parameters
    ----------
    drivers
        From `gsbcli.drivers`, or its CSV file.
    trends
        From `gsbcli.driver_trends`, or its CSV file (default: the one beside the drivers' file).
    fate
        The fates to draw (default: the first 12).
    genes
        The genes to draw, of those that go with the fate (default: its 30 top genes).
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> ranking = gsbcli.drivers(fates, cells)
    >>> trends = gsbcli.driver_trends(fates, cells, ranking)
    >>> gsbcli.pl.cascade(ranking, trends, fate="neuron").savefig("cascade.pdf")
    """
    if trends is None:
        if not isinstance(drivers, str | PathLike):
            raise UsageError("A cascade needs the `trends=` too. `gsbcli.driver_trends` makes them.")
        trends = sibling_path(Path(in_folder(drivers, "drivers")), "trends")
    table = cascade_rows(
        drivers, trends, [] if genes is None else [genes] if isinstance(genes, str) else list(genes)
    )
    with styled(ax):
        return draw_cascade(asked_panels(table, fate, condition), ax)


def cascade_rows(drivers: Table, trends: Table, genes: Sequence[str] = ()) -> pd.DataFrame:
    """The drivers that have an onset, with their trends beside them."""
    ranking = read_table(
        drivers,
        ("fate", "gene", "rank", "q_value"),
        "drivers",
        lambda rows: rows["gene"].isin(genes) if genes else rows["rank"] <= _GENES,
    )
    if "onset" not in ranking:
        raise UsageError(
            "These drivers have no onsets, as an earlier release made them. Run `gsbcli.drivers` again."
        )
    if genes:
        chosen(genes, ranking["gene"], "genes")
    curves = read_table(trends, ("fate", "gene"), "trends", lambda rows: rows["gene"].isin(ranking["gene"]))
    names = [name for name in ("condition", "fate", "gene") if name in ranking and name in curves]
    return ranking.dropna(subset="onset").merge(curves, on=names)


def draw_cascade(rows_of: dict[str, pd.DataFrame], ax: Target = None) -> Figure:
    names = pd.concat(rows_of.values())["gene"]
    left = 0.2 + max(text_inches(short(gene, 20), _NAME_POINTS) for gene in names)
    size = 1.7 if len(rows_of) > 1 else 3.0, max(1.2, _ROW_INCHES * max(map(len, rows_of.values())))
    above = 0.16 + 0.17 * max(len(title.splitlines()) for title in rows_of)
    panels = Panels(len(rows_of), ax, size, 4, left=left, above=above)
    for axes, (title, rows) in zip(panels.axes, rows_of.items(), strict=True):
        rows = rows.sort_values(["onset", "peak", "rank"])
        times, curves = curves_of(rows)
        lowest = curves.min(axis=1)
        curves = curves - np.where(np.isclose(rows["onset"], times[0]), lowest.clip(max=0), lowest)[:, None]
        curves /= curves.max(axis=1, keepdims=True).clip(min=1e-12)
        # Trends stay level where a fate has no cells, and such times are left blank.
        changes = np.pad(np.diff(curves).any(axis=0), 1)
        curves[:, ~(changes[1:] | changes[:-1]) & changes.any()] = np.nan
        places = np.arange(len(rows))
        drawn = axes.pcolormesh(times, places, curves, cmap="Blues", vmin=0, vmax=1, rasterized=True)
        axes.scatter(
            rows["onset"], places, s=12, facecolors="white", edgecolors=INK, linewidths=0.7, clip_on=False
        )
        # In the user's own axes, names shrink to the height of a row.
        points = min(_NAME_POINTS, 0.9 * 72 * axes.bbox.height / axes.figure.dpi / len(rows))
        for place, gene, q_value in zip(places.tolist(), rows["gene"], rows["q_value"], strict=True):
            axes.text(
                -0.04,
                place,
                short(gene, 20),
                transform=axes.get_yaxis_transform(),
                color=INK if q_value < SIGNIFICANT else SOFT,
                alpha=1 if q_value < SIGNIFICANT else 0.7,
                size=points,
                style="italic",
                ha="right",
                va="center",
            )
        axes.set(title=title, xlim=(times[0], times[-1]), ylim=(len(rows) - 0.5, -0.5), yticks=[])
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=4)
    panels.label("time")
    panels.colour_bar(drawn, "share of the peak")
    return panels.figure

"""Observed and predicted cells, time by time."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from gsbcli.data.experiment import Condition
from gsbcli.pl.maps import arm_title, draw_background, draw_points, map_panels, point_size
from gsbcli.pl.palette import present_in
from gsbcli.pl.panels import Target
from gsbcli.pl.plot_data import PlotData, SnapshotPoints
from gsbcli.pl.predicted import PredictedPaths, paths_of
from gsbcli.pl.sources import Source, documented, open_result, plot_data
from gsbcli.pl.style import SOFT, spaced, styled

_MOST_COLUMNS = 5


@documented
def populations(
    prediction: Source,
    *,
    data: Source | None = None,
    basis: str | None = None,
    condition: str | None = None,
    seed: int = 0,
    ax: Target = None,
) -> Figure:
    """Draw the observed cells of up to five times, and below them the predicted ones.

    Parameters
    ----------
    prediction
        From `gsbcli.predict`, or its file. Given a model or cells, only observed cells are drawn.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.populations(cells).axes[0].get_title()
    'time 0'
    """
    result = open_result(prediction, "prediction", "model", "cells")
    cells = plot_data(result, data, basis, condition, seed)
    predicted = paths_of(result, cells) if result.kind == "prediction" else {}
    with styled(ax):
        return draw_populations(cells, predicted, result.details.held_out, ax)


def _columns(observed: set[float], predicted: set[float], held_out: Sequence[float]) -> list[float]:
    """The times to draw: first those that test the prediction, then a spread of the observed ones."""
    if len(observed | predicted) <= _MOST_COLUMNS:
        return sorted(observed | predicted)
    first = spaced(
        sorted(predicted.intersection(held_out) or (set() if observed & predicted else predicted)), 3
    )
    others = sorted((observed or predicted).difference(first))
    return sorted([*first, *spaced(others, _MOST_COLUMNS - len(first))])


def draw_populations(
    data: PlotData,
    predicted: Mapping[Condition, PredictedPaths],
    held_out: Sequence[float],
    ax: Target = None,
) -> Figure:
    rows: dict[tuple[Condition, str], dict[float, SnapshotPoints]] = {}
    for arm in data.arms:
        rows |= {(arm, "observed"): data.snapshots(arm)} if data.is_observed else {}
        rows |= {(arm, "predicted"): predicted[arm].snapshots} if arm in predicted else {}
    known = (
        {time for (_, own), row in rows.items() if own == kind for time in row}
        for kind in ("observed", "predicted")
    )
    times = _columns(next(known), next(known), held_out)
    titles = [f"time {time:g}{' (left out)' * (time in held_out)}" for time in times]
    every = [cells.points for row in rows.values() for cells in row.values()]
    panels = map_panels(
        data, titles + [""] * len(times) * (len(rows) - 1), ax, len(times), every, left=0.55, keep_rows=True
    )
    drawn = []
    for number, ((arm, kind), row) in enumerate(rows.items()):
        own = panels.axes[number * len(times) :]
        for axes, time in zip(own, times, strict=False):
            draw_background(axes, data)
            if cells := row.get(time):
                size = point_size(axes, len(cells.points))
                draw_points(axes, cells.points, size, c=data.palette.of(cells.labels))
                drawn.append(cells.labels)
            else:
                words = (
                    "paths start here"
                    if kind == "predicted" and predicted[arm].start == time
                    else f"not {kind}"
                )
                words = "not in the model file" if kind == "observed" and time in held_out else words
                axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", style="italic", color=SOFT)
        name = "\n".join(filter(None, [arm_title(arm), kind * bool(predicted)]))
        if data.against_time:
            own[0].set_ylabel(f"{name}\n{own[0].get_ylabel()}".strip())
        else:
            place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
            own[0].annotate(
                name, (0, 0.5), (-14, 0), rotation=90, ha="right", va="center", ma="center", **place
            )
    panels.legend(*data.palette.legend(present_in(drawn)))
    return panels.figure

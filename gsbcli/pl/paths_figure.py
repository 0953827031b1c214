"""Single predicted paths."""

from collections.abc import Mapping

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gsbcli.data.experiment import Condition
from gsbcli.errors import UsageError
from gsbcli.neighbours import subsample
from gsbcli.pl.maps import arm_title, draw_background, draw_points, map_panels
from gsbcli.pl.palette import present_in
from gsbcli.pl.panels import Target
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.predicted import PredictedPaths, paths_of, tracks
from gsbcli.pl.sources import Source, documented, open_result, plot_data
from gsbcli.pl.style import INK, styled

_MOST_LINES, _STEPS = 100, 8


@documented
def paths(
    prediction: Source,
    *,
    data: Source | None = None,
    basis: str | None = None,
    condition: str | None = None,
    seed: int = 0,
    ax: Target = None,
) -> Figure:
    """Draw up to 100 paths, in the colour of the label that they reach.

    On a map, a path is placed through its nearest cells, and is broken where it would cross empty space.

    Parameters
    ----------
    prediction
        From `gsbcli.predict`, or its file. Given a model, paths are simulated from its first snapshot.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.paths(model, data=cells).savefig("paths.png", dpi=100)
    """
    result = open_result(prediction, "prediction", "model")
    cells = plot_data(result, data, basis, condition, seed)
    with styled(ax):
        return draw_paths(paths_of(result, cells), cells, ax)


def draw_paths(arms: Mapping[Condition, PredictedPaths], data: PlotData, ax: Target = None) -> Figure:
    if any(len(one.stops) < 2 for one in arms.values()):
        raise UsageError("The prediction has one time only. `to=` of `gsbcli.predict` takes several.")
    every = [stop.points for one in arms.values() for stop in one.snapshots.values()]
    panels, reached = map_panels(data, [arm_title(arm) for arm in arms], ax, 3, every), []
    for axes, one in zip(panels.axes, arms.values(), strict=True):
        times, stops = list(one.stops), list(one.stops.values())
        few = subsample(len(stops[0].points), _MOST_LINES, data.rng())
        points, leaps = tracks(np.stack([stop.points[few, :2] for stop in stops]), data, _STEPS)
        reached.append(stops[-1].labels[few])
        lines, colours = (
            np.where(leaps[..., None], np.nan, points).swapaxes(0, 1),
            data.palette.of(reached[-1]),
        )
        draw_background(axes, data)
        axes.add_collection(
            LineCollection(list(lines), colors=colours, linewidths=0.7, alpha=0.5, rasterized=True)
        )
        draw_points(
            axes, points[_STEPS * np.abs(np.subtract(times, one.start)).argmin()], 7, color=INK, zorder=3
        )
        axes.scatter(
            points[-1, :, 0], points[-1, :, 1], s=24, c=colours, edgecolors="white", linewidths=0.5, zorder=4
        )
    handles, names = data.palette.legend(present_in(reached))
    start = Line2D([], [], color=INK, marker="o", markersize=2.5, linestyle="")
    panels.legend([*handles, start], [*names, "start"], "Label reached" * bool(names))
    return panels.figure

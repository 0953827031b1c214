"""The ancestors and descendants of chosen cells, time by time."""

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from gsbcli.data import keys
from gsbcli.io.artifacts.arms import split_arms
from gsbcli.neighbours import subsample
from gsbcli.pl.maps import arm_title, draw_background, draw_points, map_panels, point_size
from gsbcli.pl.panels import Target
from gsbcli.pl.sources import Source, documented, only, open_result, plot_data, rows_as_course
from gsbcli.pl.style import spaced, styled

_MOST_TIMES, _MOST_TIMES_OF_AN_ARM, _MOST_CELLS = 12, 5, 4000


@documented
def trace(
    trace: Source,
    *,
    data: Source | None = None,
    basis: str | None = None,
    condition: str | None = None,
    seed: int = 0,
    ax: Target = None,
) -> Figure:
    """Draw the cells of each time by their weight as ancestors or descendants of the traced ones.

    Parameters
    ----------
    trace
        From `gsbcli.trace`, or its file.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = gsbcli.pl.trace(gsbcli.trace(cells, start=4, start_labels="neuron"))
    >>> figure.axes[0].get_title().splitlines()
    ['time 0', 'ancestors']
    """
    result = open_result(trace, "trace")
    cells, start = plot_data(result, data, basis, condition, seed), float(result.details.start or 0)
    arms = only(split_arms(result.adata), condition)
    others = sorted(set(result.adata.obs[keys.TIME]) - {start})
    times = sorted([start, *spaced(others, (_MOST_TIMES if len(arms) == 1 else _MOST_TIMES_OF_AN_ARM) - 1)])
    roles = {-1: "ancestors", 0: "traced cells", 1: "descendants"}
    titles = [
        f"{arm_title(arm)}\ntime {time:g}\n{roles[np.sign(time - start)]}".strip()
        for arm in arms
        for time in times
    ]
    with styled(ax):
        panels = map_panels(cells, titles, ax, min(len(times), 4) if len(arms) == 1 else len(times))
        axes = iter(panels.axes)
        for arm in arms.values():
            course, masses = rows_as_course(arm), arm.obs[keys.MASS].to_numpy()
            for time, own in zip(times, axes, strict=False):
                draw_background(own, cells)
                if not masses[rows := course.rows_at(time)].any():
                    continue
                # The heaviest cells are always drawn, and on top.
                rows = rows[np.argsort(masses[rows])]
                rows = rows[
                    np.union1d(
                        subsample(len(rows), _MOST_CELLS, cells.rng()), np.arange(len(rows))[-_MOST_CELLS:]
                    )
                ]
                points, shades = (
                    cells.points_of(course.take(rows), len(rows)).points,
                    masses[rows] / masses[rows].max(),
                )
                look = {"c": shades, "cmap": "YlOrRd", "norm": PowerNorm(0.7, 0, 1)}
                drawn = draw_points(own, points, point_size(own, len(rows)), **look)
        panels.colour_bar(drawn, "weight ÷ the time's largest")
        return panels.figure

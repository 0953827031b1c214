"""The cells of each condition, side by side."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gsbcli.errors import UsageError
from gsbcli.pl.comparison_figure import comparison
from gsbcli.pl.fates_figure import draw_likeliest, read_fates
from gsbcli.pl.maps import arm_title, draw_background, draw_points, map_panels, point_size
from gsbcli.pl.palette import present_in
from gsbcli.pl.panels import Target
from gsbcli.pl.parameters import documented
from gsbcli.pl.plot_data import PlotData, labels_of
from gsbcli.pl.sources import Source, open_result, plot_data
from gsbcli.pl.style import styled
from gsbcli.pl.tables import is_table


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

"""The model's drift, as streamlines over the cells."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from gsbcli.data.experiment import Condition
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.velocity import velocities
from gsbcli.pl.maps import arm_title, draw_background, draw_points, map_panels, name_groups, point_size
from gsbcli.pl.palette import present_in
from gsbcli.pl.panels import Target
from gsbcli.pl.parameters import documented
from gsbcli.pl.plot_data import PlotData, labels_of
from gsbcli.pl.sources import Source, models_of, open_result, plot_data
from gsbcli.pl.streamlines import draw_streamlines
from gsbcli.pl.style import styled

_MOST_CELLS, _MOST_NAMES = 6000, 14


@documented
def flow(
    model: Source,
    *,
    data: Source | None = None,
    basis: str | None = None,
    condition: str | None = None,
    seed: int = 0,
    ax: Target = None,
) -> Figure:
    """Draw where cells are heading, as streamlines over the cells of all times.

    Parameters
    ----------
    model
        From `gsbcli.fit`, or its file.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.flow(model, data=cells).savefig("flow.svg")
    """
    result = open_result(model, "model")
    cells = plot_data(result, data, basis, condition, seed)
    with styled(ax):
        return draw_flow(models_of(result.adata, condition), cells, ax)


def draw_flow(models: Mapping[Condition, Model], data: PlotData, ax: Target = None) -> Figure:
    panels = map_panels(data, [arm_title(arm) for arm in models], ax, 3)
    present = present_in(labels_of(data.drawn[arm]) for arm in models)
    named, rest = data.palette.shown(present)
    on_cells = data.is_map and len(named) <= _MOST_NAMES and not rest and len(models) < 3
    for axes, (arm, model) in zip(panels.axes, models.items(), strict=True):
        points, labels = data.points[arm], labels_of(data.drawn[arm])
        if len(models) > 1:
            draw_background(axes, data)
        draw_points(axes, points, 2 * point_size(axes, len(points)), c=0.7 * data.palette.of(labels) + 0.3)
        draw_streamlines(axes, *_arrows(model, data))
        if on_cells:
            name_groups(axes, points, labels, named)
    if not on_cells:
        panels.legend(*data.palette.legend(present))
    return panels.figure


def _arrows(model: Model, data: PlotData) -> tuple[np.ndarray, np.ndarray]:
    """Some cells' places, and their velocities in the same two dimensions."""
    cells = model.course.take(data.sample_rows(model.course, _MOST_CELLS))
    points, drift = data.points_of(cells, 0).points[:, :2], velocities(replace(model, course=cells), "cpu")
    if data.cell_map:
        return points, data.cell_map.directions(cells.coordinates, points, drift)
    along = drift @ data.directions[:, :2]
    return points, np.column_stack([np.ones(len(along)), along]) if data.against_time else along

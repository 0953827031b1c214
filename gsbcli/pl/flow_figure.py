"""The model's drift, as streamlines over the cells.

matplotlib's `streamplot` follows one line at a time, and is too slow for the report.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

from gsbcli.data.experiment import Condition
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import velocities
from gsbcli.pl.maps import (
    arm_title,
    draw_background,
    draw_points,
    has_room_for_names,
    map_panels,
    name_groups,
    point_size,
)
from gsbcli.pl.palette import present_in
from gsbcli.pl.panels import Target, inches_of
from gsbcli.pl.plot_data import PlotData, labels_of
from gsbcli.pl.sources import Source, documented, models_of, open_result, plot_data
from gsbcli.pl.style import INK, styled

_MOST_CELLS = 6000
_GRID = 100  # nodes along the longer side. Lengths below are in its steps.
_STEP, _STEPS_EACH_WAY, _FEWEST_STEPS = 0.6, 22, 8
_SLOWEST = 0.12  # below this share of the usual speed, cells disagree on a direction
_APART, _HEAD = 0.075, 0.062  # inches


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
    on_cells = data.is_map and not rest and has_room_for_names(panels.axes[0], named)
    if not on_cells:
        panels.legend(*data.palette.legend(present))
    for axes, (arm, model) in zip(panels.axes, models.items(), strict=True):
        points, labels = data.points[arm], labels_of(data.drawn[arm])
        if len(models) > 1:
            draw_background(axes, data)
        draw_points(axes, points, 2 * point_size(axes, len(points)), c=0.7 * data.palette.of(labels) + 0.3)
        draw_streamlines(axes, *_arrows(model, data))
        if on_cells:
            name_groups(axes, points, labels, named)
    return panels.figure


def _arrows(model: Model, data: PlotData) -> tuple[np.ndarray, np.ndarray]:
    """Some cells' places, and their velocities in the same two dimensions."""
    cells = model.course.take(data.sample_rows(model.course, _MOST_CELLS))
    points, drift = data.points_of(cells, 0).points[:, :2], velocities(replace(model, course=cells), "cpu")
    if data.cell_map:
        return points, data.cell_map.directions(cells.coordinates, points, drift)
    along = drift @ data.directions[:, :2]
    return points, np.column_stack([np.ones(len(along)), along]) if data.against_time else along


@dataclass(frozen=True)
class _Field:
    arrows: np.ndarray  # (2, across, up); 1 is the usual speed
    inside: np.ndarray  # (across, up): where there are cells

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The direction and the speed, which is 0 where a line must end."""
        x, y, inside = (map_coordinates(part, places.T, order=1) for part in (*self.arrows, self.inside))
        speed = np.hypot(x, y)
        return np.column_stack([x, y]) / speed.clip(min=1e-12)[:, None], speed * (inside > 0.5) * (
            speed > _SLOWEST
        )


def draw_streamlines(axes: Axes, points: np.ndarray, arrows: np.ndarray) -> None:
    """Within the limits that `axes` has. A line is thicker where the field is stronger."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    inches = inches_of(axes)
    fineness = float(np.clip(inches.max() / 4, 0.6, 1))  # a small map has finer lines
    inch = _GRID / inches.max()
    step = np.diff(limits).ravel() / (inches * inch)
    field = _smoothed((points - limits[:, 0]) / step, arrows / step, np.ceil(inches * inch).astype(int) + 1)
    lines = _spread(*_follow(field), max(1.2, fineness * _APART * inch))
    heads = []
    for line, _ in lines:
        middle = len(line) // 2
        ahead = fineness * _HEAD * inch * (line[middle] - line[middle - 1]) / _STEP
        aside = 0.36 * ahead[::-1] * [1, -1]
        heads.append(
            line[middle] + np.array([ahead / 2, aside - ahead / 2, -0.3 * ahead, -aside - ahead / 2])
        )
    widths = [fineness * (0.3 + 0.5 * min(speed, 1.2)) for _, speed in lines]
    drawn = LineCollection([limits[:, 0] + step * line for line, _ in lines], colors=INK, linewidths=widths)
    tips = PolyCollection([limits[:, 0] + step * head for head in heads], facecolors=INK, linewidths=0)
    for collection in (drawn, tips):
        collection.set_zorder(3)
        axes.add_collection(collection, autolim=False)


def _smoothed(places: np.ndarray, arrows: np.ndarray, shape: np.ndarray) -> _Field:
    # Fast cells would otherwise drown the direction of slow ones around them.
    arrows = arrows / np.sqrt(np.linalg.norm(arrows, axis=1, keepdims=True)).clip(min=1e-30)
    tree = KDTree(places)
    spacing = float(np.median(tree.query(places, [min(12, len(places))])[0]))

    def around(weights: np.ndarray | None) -> np.ndarray:
        edges = [np.arange(n + 1) - 0.5 for n in shape]
        sums = np.histogram2d(places[:, 0], places[:, 1], bins=edges, weights=weights)[0]
        return np.asarray(gaussian_filter(sums, np.clip(1.2 * spacing, 2, 5), mode="constant"))

    mean = np.stack([around(arrows[:, 0]), around(arrows[:, 1])]) / around(None).clip(min=1e-12)
    nodes, reach = np.moveaxis(np.indices(tuple(shape)), 0, -1), np.clip(0.8 * spacing, 1.3, 4)
    inside = np.isfinite(tree.query(nodes, [2], distance_upper_bound=reach)[0][..., 0])
    usual = np.quantile(np.hypot(*mean)[inside], 0.75) if inside.any() else 0
    return _Field(mean / (usual or 1), inside.astype(float))


def _follow(field: _Field) -> tuple[np.ndarray, np.ndarray]:
    """A line through every other node, by the midpoint rule: (lines, steps, 2), and the speeds along it."""
    seeds = 2.0 * np.argwhere(field.inside[::2, ::2])
    halves = []
    for sign in (-1, 1):
        places, speeds = [seeds], [field.at(seeds)[1]]
        for _ in range(_STEPS_EACH_WAY):
            halfway = places[-1] + sign * _STEP / 2 * field.at(places[-1])[0]
            places.append(places[-1] + sign * _STEP * field.at(halfway)[0])
            speeds.append(field.at(places[-1])[1] * (speeds[-1] > 0))
        halves.append((places, speeds))
    (before, slow), (after, fast) = halves
    return np.stack([*before[:0:-1], *after], axis=1), np.stack([*slow[:0:-1], *fast], axis=1)


def _spread(lines: np.ndarray, speeds: np.ndarray, apart: float) -> list[tuple[np.ndarray, float]]:
    """The longest lines first, each cut where it comes within about `apart` of an earlier one."""
    boxes = (np.abs(lines) * 3 / apart).astype(int) + 2
    taken, kept = np.zeros((boxes.max(initial=0) + 3,) * 2, bool), []
    nearby = np.argwhere(np.hypot(*np.indices((5, 5)) - 2) < 2.5) - 2
    for row in np.argsort(-np.count_nonzero(speeds, axis=1), kind="stable"):
        blocked = np.flatnonzero(np.r_[True, taken[tuple(boxes[row].T)] | (speeds[row] == 0), True])
        longest = np.diff(blocked).argmax()
        free = slice(blocked[longest], blocked[longest + 1] - 1)
        if free.stop - free.start >= _FEWEST_STEPS:
            kept.append((lines[row, free], float(speeds[row, free].mean())))
            taken[tuple((boxes[row, free, None] + nearby).reshape(-1, 2).T)] = True
    return kept

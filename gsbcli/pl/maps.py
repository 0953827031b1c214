"""Panels that show cells in two dimensions."""

from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from scipy.optimize import isotonic_regression
from scipy.spatial import KDTree

from gsbcli.data.experiment import Condition
from gsbcli.pl.panels import Panels, Target, grid_shape, inches_of
from gsbcli.pl.plot_data import PlotData, limits_of
from gsbcli.pl.style import FAINT, INK, SOFT, em_inches, short, spaced, text_inches

_WIDTH, _LARGEST = 6.2, 4.6  # inches, of all panels and of one
_MOST_COVERED = 0.05  # the share of a map that names may hide


def map_panels(
    data: PlotData,
    titles: Sequence[str],
    ax: Target,
    columns: int = 4,
    also: Iterable[np.ndarray] = (),
    left: float = 0.3,
    even: bool = True,
    keep_rows: bool = False,
) -> Panels:
    """A panel for each title. All have the same limits, which take in the points in `also`."""
    limits = limits_of(np.concatenate([data.background, *(points[:, :2] for points in also)]))
    across, up = np.diff(limits).ravel()
    shape = float(np.clip(up / across, 0.55, 1.3)) if data.is_map else 0.9
    columns = grid_shape(len(titles), columns, even)[1]
    width = min(_LARGEST, _WIDTH / columns)
    above = 0.12 + 0.18 * max(len(title.splitlines()) for title in titles)
    room: dict[str, Any] = {"left": left, "below": 0.3, "gaps": (0.1, above + 0.05)}
    panels = Panels(
        len(titles),
        ax,
        (width, width * shape),
        columns,
        even=even,
        keep_rows=keep_rows,
        above=above,
        **({} if data.against_time else room),
    )
    for axes, title in zip(panels.axes, titles, strict=True):
        axes.set(xlim=limits[0], ylim=limits[1])
        axes.set_title(title, size="medium" if width < 2 else matplotlib.rcParams["axes.titlesize"])
        if data.is_map:
            axes.set_aspect("equal")
        if not data.against_time:
            axes.set_axis_off()
    if data.against_time:
        panels.label(*data.axis_names[:2])
    else:
        _name_axes(panels.axes[:: panels.columns][-1], data.axis_names)
    return panels


def _name_axes(axes: Axes, names: Sequence[str]) -> None:
    """The scale of an embedding means nothing, so a corner stands for its axes."""
    look: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    line = {
        "arrowstyle": "<-",
        "color": SOFT,
        "linewidth": 0.7,
        "shrinkA": 0,
        "shrinkB": 0,
        "mutation_scale": 7,
    }
    long, off = 72 * em_inches() * np.array([3.3, -1.15])
    for name, tip, offset, turn in zip(
        names, ((long, 0), (0, long)), ((0, off), (off, 0)), (0, 90), strict=False
    ):
        axes.annotate("", (0, 0), tip, arrowprops=line, **look)
        axes.annotate(name, (0, 0), offset, size="small", color=SOFT, rotation=turn, va="bottom", **look)


def arm_title(arm: Condition) -> str:
    return "" if arm is None else short(arm)


def point_size(axes: Axes, n_cells: int) -> float:
    """The more cells and the smaller the panel, the smaller."""
    area = axes.bbox.width * axes.bbox.height * (72 / axes.figure.dpi) ** 2
    return float(np.clip(0.0125 * area**0.9 / n_cells**0.5, 1, 24))


def draw_points(axes: Axes, points: np.ndarray, size: float, **look: Any) -> PathCollection:
    """Points go into an SVG or PDF as an image: thousands of them would make it slow to open and to edit."""
    return axes.scatter(points[:, 0], points[:, 1], s=size, linewidths=0, rasterized=True, **look)


def draw_background(axes: Axes, data: PlotData) -> None:
    """Of the points that would cover each other, one is enough."""
    size = 1.2 * point_size(axes, len(data.background))
    boxes = (axes.transData.transform(data.background) * 72 / axes.figure.dpi / (0.45 * size**0.5)).round()
    draw_points(axes, data.background[~pd.Index(boxes @ [1e6, 1]).duplicated()], size, color=FAINT)


def has_room_for_names(axes: Axes, names: Iterable[str]) -> bool:
    covered = 1.3 * em_inches() * sum(text_inches(short(name, 24)) for name in names)
    return bool(covered <= _MOST_COVERED * inches_of(axes).prod())


def name_groups(axes: Axes, points: np.ndarray, labels: pd.Categorical, names: Iterable[str]) -> None:
    """Write each name on cells of its own, where they are dense and few others mix with them.

    A name for which those before it leave no such room stands nearby, with a line to its cells.
    """
    axes.autoscale_view()
    size, dpi, line = inches_of(axes), axes.figure.dpi, 1.25 * em_inches()
    inches = (axes.transData.transform(points[:, :2]) - axes.bbox.p0) / dpi
    tree, to_data = KDTree(inches), axes.transData.inverted()
    turns = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    around = np.concatenate(
        [line * far * np.column_stack([2 * np.sin(turns), np.cos(turns)]) for far in range(1, 5)]
    )
    taken = np.empty((0, 3))  # the centre and half the width
    for name in sorted(names, key=lambda name: (labels == name).sum()):
        is_own = np.asarray(labels == name) & ((inches > 0) & (inches < size)).all(axis=1)
        if not is_own.any():
            continue
        own, text = inches[spaced(np.flatnonzero(is_own).tolist(), 400)], short(name, 24)
        purity = is_own[tree.query(own, range(1, min(10, len(inches)) + 1))[1]].mean(axis=1)
        reach = KDTree(own).query(own, [max(1, len(own) // 3)])[0].ravel()
        own = own[np.argsort((reach + line) / purity.clip(min=0.01), kind="stable")][: (len(own) + 1) // 2]
        places, half = np.concatenate([own, own[0] + around]), 0.55 * text_inches(text)
        apart = np.abs(places[:, None] - taken[:, :2])
        free = ((apart[..., 0] > half + taken[:, 2]) | (apart[..., 1] > line)).all(axis=1)
        best = int((free & (np.abs(places[:, 0] - size[0] / 2) < size[0] / 2 - half + line)).argmax())
        taken = np.vstack([taken, [*places[best], half]])
        place, home = to_data.transform(axes.bbox.p0 + dpi * places[[best, 0]])
        write_over(axes, place[0], place[1], text, ha="center", weight="bold")
        if best >= len(own):
            axes.plot(
                *np.transpose([home, place]), color=INK, linewidth=0.6, zorder=5, scalex=False, scaley=False
            )


def write_over(axes: Axes, x: float, y: float, text: str, **look: Any) -> None:
    """On a pale ground, so that it can be read over cells or ribbons."""
    ground = {
        "boxstyle": "round,pad=0.14,rounding_size=0.3",
        "facecolor": "white",
        "alpha": 0.75,
        "linewidth": 0,
    }
    axes.text(x, y, text, va="center", bbox=ground, zorder=6, **look)


def apart(places: np.ndarray, least: float, limits: tuple[float, float]) -> np.ndarray:
    """The nearest rising places that are `least` or more from each other, for a column of names."""
    steps = least * np.arange(len(places))
    if not len(places):
        return places
    return np.asarray(isotonic_regression(places - steps).x.clip(limits[0], limits[1] - steps[-1]) + steps)

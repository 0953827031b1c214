"""The Gaussian check: a histogram of each component of each snapshot, under the curve that the prior fits."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gsbcli.data.course import TimeCourse
from gsbcli.log import logger
from gsbcli.pl.panels import Panels
from gsbcli.pl.style import INK, VERMILION, short, spaced

_MOST_COMPONENTS, _LEADING, _MOST_SNAPSHOTS = 30, 20, 12
_BARS = "#9CC8E3"


def gaussian_figure(course: TimeCourse, snapshots: list[dict[str, Any]]) -> Figure:
    """`snapshots` are those of the moments artifact. A panel for each component, with a row for each time."""
    shown, components = spaced(snapshots, _MOST_SNAPSHOTS), _components(snapshots)
    if len(shown) < len(snapshots):
        logger.info(f"The plot shows {len(shown)} of {len(snapshots)} snapshots, evenly spread.")
    if len(components) < course.n_dims:
        logger.info(
            f"The plot shows the first {_LEADING} of {course.n_dims} components, and the "
            f"{len(components) - _LEADING} others that are furthest from Gaussian."
        )
    cells = [course.at(one["time"])[:, components] for one in shown]
    size = 1.6 if len(components) > 3 else 2.6, max(0.3 * len(shown), 2.0 if len(components) <= 5 else 0.9)
    panels = Panels(len(components), None, size, 5, gaps=(0.2, 0.58))
    grid = panels.axes
    for at, (axes, component) in enumerate(zip(grid, components, strict=True)):
        _draw_component(axes, [snapshot[:, at].astype(float) for snapshot in cells], shown, component)
        axes.set(title=f"{short(course.rep, 16)} {component + 1}", yticks=[])
    for axes in grid[:: panels.columns]:
        axes.set_yticks(0.3 - np.arange(len(shown)), [f"{one['time']:g}" for one in shown])
    panels.label(y="time")
    note = "Numbers: Kolmogorov-Smirnov\ndistance (0 is Gaussian;\n* is beyond chance)"
    panels.legend([Patch(color=_BARS), Line2D([], [], color=VERMILION)], ["cells", "fitted Gaussian"], note)
    return panels.figure


def _components(snapshots: list[dict[str, Any]]) -> list[int]:
    worst = np.max([one["normality"]["ks_distance"] for one in snapshots], axis=0)
    later = _LEADING + np.argsort(-worst[_LEADING:], kind="stable")[: _MOST_COMPONENTS - _LEADING]
    return [*range(min(_LEADING, len(worst))), *sorted(later.tolist())]


def _draw_component(
    axes: Axes, values: list[np.ndarray], snapshots: list[dict[str, Any]], component: int
) -> None:
    axes.set_ylim(0.95 - len(snapshots), 1)
    for row, (own, snapshot) in enumerate(zip(values, snapshots, strict=True)):
        mean, std = snapshot["mean"][component], snapshot["covariance"][component][component] ** 0.5
        check, words = snapshot["normality"], "constant"
        if np.ptp(own) > 0 and std > 0:
            # In the snapshot's own standard deviations, which keeps any scale of data in range.
            z, curve = (own - mean) / std, np.linspace(-3.5, 3.5, 71)
            bins = int(np.clip(2 * len(own) ** 0.4, 8, 50))
            counts, edges = np.histogram(z, bins, (max(z.min(), -5), min(z.max(), 5)))
            density = counts / len(z) / np.diff(edges)
            bell = np.exp(-(curve**2) / 2) / np.sqrt(2 * np.pi)
            scale = 0.9 / max(density.max(), bell.max())
            axes.stairs(scale * density - row, mean + std * edges, baseline=-row, fill=True, color=_BARS)
            axes.plot(mean + std * curve, scale * bell - row, color=VERMILION, linewidth=1)
            distance = check["ks_distance"][component]
            words = f"{distance:.2f}{'*' if distance > check['ks_chance'] else ' '}"
        axes.text(1, 0.55 - row, words, transform=axes.get_yaxis_transform(), ha="right", size=7, color=INK)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=4)

"""Figures that check a step: quality control, normality, clusters, and the training curves."""

from collections.abc import Mapping
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError
from gsbcli.log import logger
from gsbcli.pl.maps import draw_points, name_groups, point_size
from gsbcli.pl.palette import COLOURS
from gsbcli.pl.panels import Panels
from gsbcli.pl.style import BLUE, GREY, INK, VERMILION, short, spaced

_OUTCOMES = {
    "kept": BLUE,
    "empty": "#000000",
    "low_counts": "#E69F00",
    "high_counts": "#CC79A7",
    "few_genes": "#56B4E9",
    "high_mito": VERMILION,
}
_MEASURES = {
    keys.TOTAL_COUNTS: ("Counts per kept cell", ("min_counts", "max_counts")),
    keys.N_GENES: ("Genes per kept cell", ("min_genes",)),
    keys.MITO_PERCENT: ("Mitochondrial counts (%)", ("max_mito_percent",)),
}
_MOST_TICKS = 8
_MOST_COMPONENTS, _LEADING, _MOST_SNAPSHOTS = 30, 20, 12
_BARS = "#9CC8E3"


def qc_figure(cells: ad.AnnData) -> Figure:
    """Uses obs and uns only."""
    if keys.PREPROCESSING not in cells.uns:
        raise UsageError("These cells have no QC to draw. `gsbcli.preprocess` records it.")
    qc, ratio = (cells.uns[keys.PREPROCESSING][part] for part in ("qc", "variance_ratio"))
    measures = [name for name in _MEASURES if name in cells.obs]
    n_panels = 1 + len(measures) + 2 * bool(len(ratio))
    grid = Panels(n_panels, None, (1.75, 1.5), 3, left=0.62)
    panels = iter(grid.axes)
    _draw_outcomes(next(panels), qc)
    for name in measures:
        _draw_measure(next(panels), cells.obs, name, qc)
    if len(ratio):
        _draw_variance(next(panels), next(panels), 100 * np.asarray(ratio))
    for axes in grid.axes:
        axes.locator_params(axis="y", nbins=4)
    grid.thin_ticks()
    return grid.figure


def _label_times(axes: Axes, qc: pd.DataFrame) -> None:
    shown = range(0, len(qc), -(-len(qc) // _MOST_TICKS))
    axes.set_xticks(shown, [f"{qc['time'].iloc[at]:.4g}" for at in shown])
    axes.set_xlabel("time")


def _draw_outcomes(axes: Axes, qc: pd.DataFrame) -> None:
    bottom = np.zeros(len(qc))
    for outcome, colour in _OUTCOMES.items():
        if qc[outcome].any():
            axes.bar(
                range(len(qc)), qc[outcome], bottom=bottom, color=colour, label=outcome.replace("_", " ")
            )
            bottom = bottom + qc[outcome].to_numpy()
    axes.set(title=f"{qc['kept'].sum():,} of {qc['cells'].sum():,} cells kept", ylabel="cells")
    axes.set_ylim(0, 1.5 * bottom.max())
    axes.legend(frameon=False, ncols=2, fontsize="small", loc="upper center", columnspacing=1, handlelength=1)
    _label_times(axes, qc)


def _draw_measure(axes: Axes, obs: pd.DataFrame, name: str, qc: pd.DataFrame) -> None:
    title, thresholds = _MEASURES[name]
    by_time = {time: group.to_numpy() for time, group in obs[name].groupby(obs[keys.TIME])}
    places = np.arange(len(qc))
    axes.boxplot(
        [by_time.get(time, []) for time in qc["time"]],
        positions=places,
        whis=(1, 99),
        showfliers=False,
        patch_artist=True,
        widths=0.6,
        boxprops={"facecolor": "#CCE3F0", "edgecolor": BLUE},
        medianprops={"color": BLUE},
    )
    limits = [qc[threshold] for threshold in thresholds if qc[threshold].notna().any()]
    lines = [axes.hlines(limit, places - 0.45, places + 0.45, VERMILION, "dashed") for limit in limits]
    axes.set_title(title)
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    if lines:
        axes.legend(lines[:1], ["threshold"], frameon=False, fontsize="small", loc="upper right")
    _label_times(axes, qc)


def _draw_variance(each: Axes, together: Axes, percent: np.ndarray) -> None:
    components = np.arange(1, len(percent) + 1)
    each.bar(components, percent, color=BLUE)
    each.set_title("Variance explained")
    together.plot(components, percent.cumsum(), color=BLUE, marker=".")
    together.set_title("Cumulative variance")
    for axes in (each, together):
        axes.set(xlabel="principal component", ylabel="% of variance", ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


def draw_training(intervals: Mapping[str, pd.DataFrame]) -> Figure:
    """`intervals` has each panel's rows of the model's history, by its title."""
    panels, lines = Panels(len(intervals), None, (1.05, 0.95), gaps=(0.45, 0.6)), {}
    for axes, (title, rows) in zip(panels.axes, intervals.items(), strict=True):
        axes.axhline(1, color=GREY, linewidth=0.8)
        for direction, colour, dashes in (("forward", BLUE, "solid"), ("backward", VERMILION, "dashed")):
            own = rows[(rows["direction"] == direction) & ~rows["final"]]
            own = own.iloc[spaced(range(len(own)), 200)]
            if len(own):
                (lines[direction],) = axes.plot(
                    [0, *own["step"]], [1, *own["held_out_loss"]], color=colour, ls=dashes
                )
        axes.set_title(title, size="medium")
        axes.locator_params(nbins=3)
    panels.label("step", "held-out loss")
    panels.legend(list(lines.values()), list(lines))
    return panels.figure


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


def cluster_figure(views: dict[str, np.ndarray], clusters: np.ndarray, times: np.ndarray | None) -> Figure:
    """`views` maps the name of an embedding to the cells' coordinates in it. Each gets a row."""
    columns = 1 + (times is not None)
    panels = Panels(columns * len(views), None, (4.4, 4.0), columns, left=0.8)
    grid = [panels.axes[first : first + columns] for first in range(0, len(panels.axes), columns)]
    order = np.random.default_rng(0).permutation(len(clusters))  # so that no time point covers the others
    for row, (name, coordinates) in zip(grid, views.items(), strict=True):
        flat = coordinates.shape[1] < 2
        points = np.column_stack([coordinates[:, 0], clusters]) if flat else coordinates[:, :2]
        _draw_clusters(row[0], points, clusters)
        if times is not None:
            drawn = draw_points(row[1], points[order], point_size(row[1], len(points)), c=times[order])
        for axes, title in zip(row, ("Clusters", "Times"), strict=False):
            axes.set(title=title, xlabel=f"{short(name)} 1", ylabel="cluster" if flat else f"{short(name)} 2")
    if times is not None:
        panels.colour_bar(drawn, "time")
    return panels.figure


def _draw_clusters(axes: Axes, points: np.ndarray, clusters: np.ndarray) -> None:
    """Colours repeat, so the numbers tell clusters apart."""
    draw_points(axes, points, point_size(axes, len(points)), c=np.take(COLOURS, clusters, mode="wrap"))
    names = pd.Categorical(clusters.astype(str))
    name_groups(axes, points, names, names.categories)

"""The clusters of `gsbcli.annotate`, each under its number, and the cells' times."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from gsbcli.pl.style import COLOURS, draw_points, short

_ROOM = 0.04  # that a number takes, as a share of the panel


def cluster_figure(views: dict[str, np.ndarray], clusters: np.ndarray, times: np.ndarray | None) -> Figure:
    """`views` maps the name of an embedding to the cells' coordinates in it. Each gets a row."""
    columns = 1 + (times is not None)
    figure = Figure(figsize=(6.2 * columns, 5.2 * len(views)), layout="constrained")
    grid = figure.subplots(len(views), columns, squeeze=False)
    order = np.random.default_rng(0).permutation(len(clusters))  # so that no time point covers the others
    for row, (name, coordinates) in zip(grid, views.items(), strict=True):
        flat = coordinates.shape[1] < 2
        points = np.column_stack([coordinates[:, 0], clusters]) if flat else coordinates[:, :2]
        _draw_clusters(row[0], points, clusters)
        if times is not None:
            figure.colorbar(draw_points(row[1], points[order], 10, c=times[order]), label="time", shrink=0.6)
        for axes, title in zip(row, ("Clusters", "Times"), strict=False):
            axes.set(title=title, xlabel=f"{short(name)} 1", ylabel="cluster" if flat else f"{short(name)} 2")
    return figure


def _draw_clusters(axes: Axes, points: np.ndarray, clusters: np.ndarray) -> None:
    """Colours repeat, so the numbers and shapes tell clusters apart."""
    halo, colours = [withStroke(linewidth=2.5, foreground="white")], COLOURS[:-1]
    span, placed = np.ptp(points, axis=0).clip(min=1e-30), np.full((1, 2), np.inf)
    for cluster in np.unique(clusters):
        own = points[clusters == cluster]
        marker = "o^sDv"[cluster // len(colours) % 5]
        draw_points(axes, own, 10, color=colours[cluster % len(colours)], marker=marker, alpha=0.7)
        # The number goes on the most central cell that no earlier number covers.
        central = own[np.abs((own - np.median(own, axis=0)) / span).sum(axis=1).argsort()]
        free = (np.abs(central[:, None] - placed) / span).max(axis=2).min(axis=1) > _ROOM
        x, y = central[free.argmax()]
        placed = np.vstack([placed, (x, y)])
        axes.text(x, y, str(cluster), ha="center", va="center", weight="bold", path_effects=halo)

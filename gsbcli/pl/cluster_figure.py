"""The clusters of `gsbcli.annotate`, each under its number, and the cells' times."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gsbcli.pl.maps import draw_points, name_groups, point_size
from gsbcli.pl.palette import COLOURS
from gsbcli.pl.panels import Panels
from gsbcli.pl.style import short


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

"""The user's map of the cells, such as a UMAP: which one that is, and where other points belong on it."""

import re

import anndata as ad
import numpy as np

from gsbcli.neighbours import Neighbours

# The maps that are taken without being asked for, the preferred first, and what their axes are called.
USUAL_MAPS = {
    "umap": "UMAP",
    "tsne": "t-SNE",
    "draw_graph": "layout",
    "fle": "FLE",
    "spring": "SPRING",
    "phate": "PHATE",
    "pacmap": "PaCMAP",
    "mde": "MDE",
    "emb": "embedding",
}
_NEIGHBOURS, _FLOW_NEIGHBOURS = 8, 30
_REACH = 0.02  # the furthest that a placed point lies from a cell, as a share of the map's width


def stem_of(key: str) -> str:
    return key.lower().removeprefix("x_")


def tables_in(data: ad.AnnData) -> list[str]:
    return [key for key, value in data.obsm.items() if len(value.shape) == 2 and value.shape[1] >= 2]


def usual_map(data: ad.AnnData) -> str | None:
    flat = [key for key in tables_in(data) if data.obsm[key].shape[1] <= 3 and not key.startswith("velocity")]
    for word in USUAL_MAPS:
        if found := [key for key in flat if re.search(rf"(^|[\W_]){word}|{word}$", stem_of(key))]:
            return min(found, key=len)
    return None


class CellMap:
    """Observed cells in both the model's embedding and the map, which carry points from one to the other."""

    def __init__(self, coordinates: np.ndarray, points: np.ndarray) -> None:
        from scipy.spatial import KDTree

        self._coordinates, self._points, self._tree = coordinates, points, KDTree(points)
        apart = self._tree.query(points, [min(3, len(points)), min(_NEIGHBOURS, len(points))])[0]
        width = float(np.ptp(np.quantile(points, [0.002, 0.998], axis=0), axis=0).max())
        self._reach = apart[:, 1].clip(max=_REACH * width)
        self._tolerance = max(0.8 * _REACH * width, float(np.quantile(apart[:, 0], 0.9)))

    def _nearest(self, coordinates: np.ndarray, count: int) -> np.ndarray:
        rows = np.arange(len(self._points))
        return Neighbours(self._coordinates, rows, 0, most=len(rows), count=count).around(coordinates)

    def place(self, coordinates: np.ndarray) -> np.ndarray:
        """Among the point's nearest cells.

        Their mean would fall between clusters whenever they come from two. So the most central of them is
        taken, and only those that lie close to it on the map are averaged.
        """
        rows = self._nearest(coordinates, _NEIGHBOURS)
        around, worth, each = self._points[rows], 1 / np.arange(2, rows.shape[1] + 2), np.arange(len(rows))
        apart = np.linalg.norm(around[:, :, None] - around[:, None], axis=3)
        central = (apart @ worth).argmin(axis=1)
        weights = worth * (apart[each, central] <= self._reach[rows[each, central], None])
        return np.einsum("nk,nkp->np", weights / weights.sum(axis=1, keepdims=True), around)

    def directions(self, coordinates: np.ndarray, points: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        """Toward the neighbours that lie along a cell's velocity, as in velocyto and scVelo."""
        rows = self._nearest(coordinates, _FLOW_NEIGHBOURS)
        steps, on_map = (
            _unit(self._coordinates[rows] - coordinates[:, None]),
            _unit(self._points[rows] - points[:, None]),
        )
        cosines = np.einsum("nkd,nd->nk", steps, _unit(velocities))
        return np.einsum("nk,nkp->np", cosines - cosines.mean(axis=1, keepdims=True), on_map)

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Which points, of any leading shape, have cells around them."""
        return np.asarray(np.isfinite(self._tree.query(points, distance_upper_bound=self._tolerance)[0]))


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))

"""The user's own map of their cells, such as a UMAP, and how points that it lacks are placed on it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import anndata as ad
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.neighbours import Neighbours
from gsbcli.pl.style import short

# The maps that are taken without being asked for, the preferred first, and what their axes are called.
_USUAL = {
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


@dataclass(frozen=True)
class Basis:
    key: str
    names: pd.Index
    points: np.ndarray  # (cells, 2); NaN for a cell that is not on the map

    def of(self, names: pd.Index) -> np.ndarray:
        rows = self.names.get_indexer(names)
        return np.where(rows[:, None] >= 0, self.points[rows], np.nan)


def axis_title(key: str) -> str:
    return "PC" if key == keys.PCA else _USUAL.get(_stem(key), short(key.removeprefix("X_"), 20))


def _stem(key: str) -> str:
    return key.lower().removeprefix("x_")


def find_basis(data: ad.AnnData, asked: str | None, rep: str) -> Basis | None:
    """None where cells are drawn in the model's own embedding, `rep`."""
    key = _usual_key(data) if asked is None else _asked_key(data, asked, rep)
    if key in (None, rep):
        return None
    matrix = data.obsm[key]
    points = (matrix.to_numpy() if isinstance(matrix, pd.DataFrame) else matrix)[:, :2]
    points = np.asarray(points.toarray() if hasattr(points, "toarray") else points)
    if points.dtype.kind not in "fiu" or not np.isfinite(points).all(axis=1).any():
        raise UsageError(f"The map {key!r} holds no coordinates. Name another with `basis=`.")
    names = data.obs_names if data.obs_names.is_unique else unique_names(data.obs_names)
    return Basis(str(key), names, np.where(np.isfinite(points), points, np.nan))


def embedding_as_basis(courses: Sequence[TimeCourse]) -> Basis | None:
    """Where the model was fitted on a map itself, predicted cells are still placed among the observed."""
    rep = courses[0].rep
    if courses[0].n_dims != 2 or _stem(rep) not in _USUAL:
        return None
    names = pd.Index(np.concatenate([course.names for course in courses]))
    first = ~names.duplicated()  # arms may share their start
    return Basis(rep, names[first], np.concatenate([course.coordinates for course in courses])[first])


def _tables(data: ad.AnnData) -> list[str]:
    return [key for key, value in data.obsm.items() if len(value.shape) == 2 and value.shape[1] >= 2]


def _usual_key(data: ad.AnnData) -> str | None:
    flat = [key for key in _tables(data) if data.obsm[key].shape[1] <= 3 and not key.startswith("velocity")]
    for word in _USUAL:
        if found := [key for key in flat if re.search(rf"(^|[\W_]){word}|{word}$", _stem(key))]:
            return min(found, key=len)
    return None


def _asked_key(data: ad.AnnData, asked: str, rep: str) -> str:
    known = list(dict.fromkeys([*(key for key in _tables(data) if not key.startswith("gsb_")), rep]))
    alike = [key for key in known if _stem(key) == _stem(asked)]
    if not alike:
        advice = near_match(f"X_{asked.removeprefix('X_')}", known) or (
            " A map is read from the cells: give them as `data=`, or make one with `umap=True` "
            "in `gsbcli.preprocess`."
        )
        raise UsageError(f"There is no map {asked!r} for `basis=`. Found: {listing(known)}.{advice}")
    return asked if asked in alike else alike[0]


class CellMap:
    """Observed cells in both the model's embedding and the map, which carry points from one to the other."""

    def __init__(self, coordinates: np.ndarray, points: np.ndarray) -> None:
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

"""The user's own map of their cells, such as a UMAP, and how points that it lacks are placed on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.maps import USUAL_MAPS, stem_of, tables_in, usual_map
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.pl.style import short


@dataclass(frozen=True)
class Basis:
    key: str
    names: pd.Index
    points: np.ndarray  # (cells, 2); NaN for a cell that is not on the map

    def of(self, names: pd.Index) -> np.ndarray:
        rows = self.names.get_indexer(names)
        return np.where(rows[:, None] >= 0, self.points[rows], np.nan)


def axis_title(key: str) -> str:
    return "PC" if key == keys.PCA else USUAL_MAPS.get(stem_of(key), short(key.removeprefix("X_"), 20))


def find_basis(data: ad.AnnData, asked: str | None, rep: str) -> Basis | None:
    """None where cells are drawn in the model's own embedding, `rep`."""
    key = usual_map(data) if asked is None else _asked_key(data, asked, rep)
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
    if courses[0].n_dims != 2 or stem_of(rep) not in USUAL_MAPS:
        return None
    names = pd.Index(np.concatenate([course.names for course in courses]))
    first = ~names.duplicated()  # arms may share their start
    return Basis(rep, names[first], np.concatenate([course.coordinates for course in courses])[first])


def _asked_key(data: ad.AnnData, asked: str, rep: str) -> str:
    known = list(dict.fromkeys([*(key for key in tables_in(data) if not key.startswith("gsb_")), rep]))
    alike = [key for key in known if stem_of(key) == stem_of(asked)]
    if not alike:
        advice = near_match(f"X_{asked.removeprefix('X_')}", known) or (
            " A map is read from the cells: give them as `data=`, or make one with `umap=True` "
            "in `gsbcli.preprocess`."
        )
        raise UsageError(f"There is no map {asked!r} for `basis=`. Found: {listing(known)}.{advice}")
    return asked if asked in alike else alike[0]

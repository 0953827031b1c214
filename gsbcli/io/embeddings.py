"""An embedding's coordinates: which dimensions to use, and which cells have them."""

from dataclasses import replace
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.maps import usual_map
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.log import note_choice, warn

DEFAULT_DIMS = 30
_MOST_MISSING = 0.1  # of all cells
_CELLS_FOR_VARIANCES = 20_000
_PAIRS_IN_ORDER = 0.8  # half are by chance; subsetting or correcting a PCA swaps only some


def coordinates_of(adata: ad.AnnData, rep: str, n_dims: int | None, used: Any = True) -> np.ndarray:
    """The first `n_dims` columns of an embedding, which must be finite in the `used` rows.

    Without `n_dims`: the first 30 if the variance falls from column to column, and otherwise all.
    """
    matrix = _stored(adata, rep)
    if n_dims and n_dims > matrix.shape[1]:
        raise UsageError(f"`n_dims=` is {n_dims}, but {rep!r} has {matrix.shape[1]} dimensions.")
    matrix = _dense(matrix[:, : n_dims or _default_dims(matrix, rep)])
    matrix = np.ascontiguousarray(matrix, dtype=np.float64 if matrix.dtype == np.float64 else np.float32)
    if (missing := ~np.isfinite(matrix).all(axis=1) & used).any():
        raise GsbError(f"{_describe(matrix, missing, adata.obs_names, rep)} Remove those cells.")
    return matrix


def with_coordinates(coordinates: np.ndarray, times: np.ndarray, names: pd.Index, rep: str) -> np.ndarray:
    """Marks the cells that have a time and all their coordinates. Only a few may lack the latter."""
    timed = ~np.isnan(times)
    missing = ~np.isfinite(coordinates).all(axis=1) & timed
    if missing.any():
        found = _describe(coordinates, missing, names, rep)
        if missing.sum() > max(1, _MOST_MISSING * timed.sum()):
            raise GsbError(f"{found} That is too many to leave out. Remove them, or see `use_rep=`.")
        if len(emptied := np.setdiff1d(times[missing], times[timed & ~missing])):
            raise GsbError(f"{found} No cell would be left at time {listing(emptied)}; see `drop_times=`.")
        warn(f"{found} Those cells are left out.")
    return timed & ~missing


def _stored(adata: ad.AnnData, rep: str) -> Any:
    matrix = adata.X if rep == keys.EXPRESSION and adata.n_vars else adata.obsm.get(rep)
    if matrix is None:
        advice = near_match(rep, adata.obsm) or " Run `gsbcli.preprocess` first, or name one with `use_rep=`."
        raise UsageError(f"There is no embedding {rep!r}; obsm has {listing(adata.obsm)}.{advice}")
    matrix = matrix.to_memory() if hasattr(matrix, "to_memory") else matrix  # the X of a backed AnnData
    if isinstance(matrix, pd.DataFrame):
        numeric = all(map(pd.api.types.is_numeric_dtype, matrix.dtypes))
        plain = matrix.to_numpy()
        matrix = matrix.to_numpy(float, na_value=np.nan) if numeric and plain.dtype == object else plain
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or not matrix.shape[1] or matrix.dtype.kind not in "fiub":
        raise UsageError(f"The embedding {rep!r} is not a table of numbers ({matrix.dtype}, {matrix.shape}).")
    return matrix


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def _default_dims(matrix: Any, rep: str) -> int:
    """Genes and latent spaces come in no order of importance, so their first 30 would be arbitrary."""
    width = matrix.shape[1]
    if width <= DEFAULT_DIMS or rep == keys.EXPRESSION:
        return width
    sample = _dense(matrix[:: 1 + matrix.shape[0] // _CELLS_FOR_VARIANCES]).astype(np.float64)
    if _is_falling(np.ma.masked_invalid(sample).var(axis=0).filled(0)):
        return DEFAULT_DIMS
    note_choice(f"{rep!r} is not sorted by variance, so all its {width} dimensions are used.")
    return width


def _is_falling(variances: np.ndarray) -> bool:
    kept, cut = variances[:DEFAULT_DIMS], variances[DEFAULT_DIMS:]
    if not cut.any():
        return True
    earlier, later = np.triu_indices(min(len(variances), 100), 1)
    falling = np.mean(variances[earlier] > variances[later]) >= _PAIRS_IN_ORDER
    return bool(falling and cut.max() < np.quantile(kept, 0.75))


def _describe(coordinates: np.ndarray, missing: np.ndarray, names: pd.Index, rep: str) -> str:
    row = missing.argmax()
    return (
        f"{rep!r} has NaN or infinite values in {missing.sum():,} cell(s), the first in cell {names[row]!r}, "
        f"dimension {np.isfinite(coordinates[row]).argmin() + 1}."
    )


def with_map(course: TimeCourse, adata: ad.AnnData, rows: np.ndarray | slice = slice(None)) -> TimeCourse:
    """With the map that `adata` has of its `rows`, unless that is the course's own embedding."""
    if (key := usual_map(adata)) in (None, course.rep):
        return course
    points = _dense(adata.obsm[key])
    if points.dtype.kind not in "fiu" or not np.isfinite(points[rows]).all(axis=1).any():
        return course
    return replace(course, map_key=key, map_points=points[rows, :2].astype(np.float32))

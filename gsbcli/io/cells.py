"""Read the time course in a cells file, or in any AnnData that has an embedding."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.names import unique_names
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.files import check_input
from gsbcli.io.artifacts.h5ad import details_of, read_h5ad, record_of
from gsbcli.io.artifacts.kinds import read_record
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.times.column import read_times
from gsbcli.log import warn

DEFAULT_DIMS = 30
_FEW_CELLS = 20
_NOT_CELLS = ("model", "checkpoint", "prediction", "generated", "fates")


def read_cells(path: Path, settings: DataSettings, expression: bool = False) -> ad.AnnData:
    """Open a file of cells. The expression stays on disk unless it is asked for, or is the embedding."""
    check_input(path)
    rep = settings.use_rep or (read_record(path).get("details") or {}).get("use_rep")
    adata = read_h5ad(path, expression=expression or rep == keys.EXPRESSION, layers=False)
    check_cells(adata, str(path))
    return adata


def check_cells(adata: ad.AnnData, name: str) -> None:
    record = record_of(adata)
    check_record(record, ("cells",) if record.get("kind") in _NOT_CELLS else (), name)


def data_settings(adata: ad.AnnData, settings: DataSettings) -> DataSettings:
    """Fill in what earlier steps recorded, so that it needs no repeating."""
    record, recorded = record_of(adata), details_of(adata)
    rep = settings.use_rep or recorded.get("use_rep") or keys.PCA
    filled: dict[str, Any] = {"use_rep": rep}
    if settings.label_key is None and recorded.get("label_key") in adata.obs:
        filled["label_key"] = recorded["label_key"]
    if record.get("kind") != "cells":
        return settings.model_copy(update=filled)
    made_with = record["settings"].get("data", {})
    if settings.n_dims is None and rep == recorded.get("use_rep") and rep in adata.obsm:
        # More than the default number of components are there only because they were asked for.
        computed = adata.obsm[rep].shape[1] if keys.PROJECTION in adata.uns else None
        filled["n_dims"] = min(filter(None, (computed, recorded.get("n_dims"))), default=None)
    if settings.time_key in (None, made_with.get("time_key")):
        # These have been applied, and must not be applied again to their own result.
        applied = made_with.get("time_map", {})
        mapped = {label: time for label, time in settings.time_map.items() if applied.get(label) != time}
        dropped = tuple(
            label for label in settings.drop_times if label not in made_with.get("drop_times", ())
        )
        filled |= {"time_key": None, "time_map": mapped, "drop_times": dropped}
    return settings.model_copy(update=filled)


def course_of(adata: ad.AnnData, settings: DataSettings) -> tuple[TimeCourse, np.ndarray]:
    """The time course, and which rows of `adata` it kept."""
    check_cells(adata, "The data")
    settings = data_settings(adata, settings)
    rep = str(settings.use_rep)
    times = read_times(adata.obs, settings)
    kept = ~np.isnan(times)
    coordinates = coordinates_of(adata, rep, settings.n_dims, kept)
    labels = _labels(adata.obs, settings.label_key)
    projection = _projection(adata, rep, coordinates)
    course = TimeCourse(
        unique_names(adata.obs_names, "cell"), coordinates, times, rep, labels, None, projection
    )
    return course.take(kept), kept


def check_snapshots(course: TimeCourse, least: int = 2) -> None:
    times = course.snapshot_times
    if len(times) < least:
        raise GsbError(
            f"A bridge needs at least two time points, but found only {len(times)} ({listing(times)}). "
            "Check `time_key=` and `hold_out=`."
        )
    for time, count in pd.Series(course.times).value_counts(sort=False).items():
        if count < 2:
            raise GsbError(
                f"Time {time:g} has only one cell, and a snapshot needs at least 2. "
                f"Leave it out with `drop_times={time:g}`, or pool it with `time_map=`."
            )
        if count < _FEW_CELLS:
            warn(f"Time {time:g} has only {count} cells, so all that rests on it is uncertain.")


def coordinates_of(adata: ad.AnnData, rep: str, n_dims: int | None, used: Any = True) -> np.ndarray:
    """Up to `n_dims` columns of an embedding, which must be finite in the `used` rows."""
    matrix = adata.X if rep == keys.EXPRESSION and adata.n_vars else adata.obsm.get(rep)
    if matrix is None:
        advice = near_match(rep, adata.obsm) or " Run `gsbcli.preprocess` first, or name one with `use_rep=`."
        raise UsageError(f"There is no embedding {rep!r}; obsm has {listing(adata.obsm)}.{advice}")
    matrix = matrix.to_numpy() if isinstance(matrix, pd.DataFrame) else matrix
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or not matrix.shape[1] or matrix.dtype.kind not in "fiub":
        raise UsageError(f"The embedding {rep!r} is not a table of numbers ({matrix.dtype}, {matrix.shape}).")
    if n_dims and n_dims > matrix.shape[1]:
        raise UsageError(f"{n_dims} dimensions are needed (`n_dims=`), but {rep!r} has {matrix.shape[1]}.")
    # Genes come in no order of importance, so the first 30 would be an arbitrary choice.
    matrix = matrix[:, : n_dims or (None if rep == keys.EXPRESSION else DEFAULT_DIMS)]
    matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    matrix = np.ascontiguousarray(matrix, dtype=np.float64 if matrix.dtype == np.float64 else np.float32)
    bad = np.flatnonzero(~np.isfinite(matrix).all(axis=1) & used)
    if len(bad):
        column = np.flatnonzero(~np.isfinite(matrix[bad[0]]))[0]
        raise GsbError(
            f"{rep!r} has NaN or infinite values in {len(bad):,} cells, the first in cell "
            f"{adata.obs_names[bad[0]]!r}, dimension {column + 1}. Remove those cells."
        )
    return matrix


def column_of(obs: pd.DataFrame, key: str, argument: str) -> pd.Series:
    if key not in obs:
        raise UsageError(
            f"`{argument}={key!r}` is not a column. Found: {listing(obs, 30)}.{near_match(key, obs)}"
        )
    return obs[key]


def _labels(obs: pd.DataFrame, key: str | None) -> pd.Categorical | None:
    if key is None:
        return None
    labels = pd.Categorical(column_of(obs, key, "label_key")).remove_unused_categories()
    names = [
        str(int(name) if isinstance(name, float) and name.is_integer() else name)
        for name in labels.categories
    ]
    distinct = list(dict.fromkeys(name for name in names if name.strip().lower() not in ("", "nan")))
    if not distinct:
        raise GsbError(f"`label_key={key!r}` has no labels: every value is missing.")
    if len(distinct) > max(200, len(obs) // 2):
        raise UsageError(
            f"`label_key={key!r}` has {len(distinct):,} different values. Give cell types or clusters."
        )
    recode = np.append(pd.Index(distinct).get_indexer(names), -1)
    return pd.Categorical.from_codes(recode[labels.codes], pd.Index(distinct, dtype=object))


def _projection(adata: ad.AnnData, rep: str, coordinates: np.ndarray) -> Projection | None:
    n_dims = coordinates.shape[1]
    if rep == keys.EXPRESSION:
        genes = np.array(unique_names(adata.var_names)[:n_dims], dtype=object)
        stored = Projection.from_uns(adata.uns.get(keys.PROJECTION))
        own = Projection(genes, coordinates.mean(axis=0), coordinates.std(axis=0), None)
        return replace(stored, genes=own.genes, mean=own.mean, std=own.std, loadings=None) if stored else own
    stored = Projection.from_uns(adata.uns.get(keys.PROJECTION)) if rep == keys.PCA else None
    return stored.first(n_dims) if stored else None

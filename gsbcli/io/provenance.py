"""Follow an artifact's recorded inputs back to the files that it came from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.names import unique_names
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.kinds import read_record
from gsbcli.io.cells import coordinates_of


def _first_input(record: Mapping[str, Any], near: Path) -> Path | None:
    """Where it was; or, for a folder that has been moved or copied, beside the artifact."""
    recorded = [Path(name) for name in record.get("inputs") or []][:1]
    places = [place for path in recorded for place in (path, near.parent / path.name)]
    return next((place for place in places if place.is_file()), None)


def find_source_model(path: Path) -> Path | None:
    found = _first_input(read_record(path), path)
    return found if found and read_record(found).get("kind") == "model" else None


def find_source_cells(path: Path) -> Path | None:
    """The file that a model, or the model behind a result, was fitted on."""
    model = path if read_record(path).get("kind") == "model" else find_source_model(path)
    return _first_input(read_record(model), model) if model else None


def landmarks(course: TimeCourse) -> dict[str, list[float]]:
    """A few cells and their first coordinates, by which their data can be recognised."""
    rows = np.linspace(0, len(course.times) - 1, 4).astype(int)
    return {course.names[row]: course.coordinates[row, :3].astype(float).tolist() for row in rows}


def has_changed(details: Mapping[str, Any], data: ad.AnnData) -> bool:
    """Whether a cell that the result's model was fitted on is elsewhere in `data`. `made` is its details."""
    rep, names = details["use_rep"], np.asarray(data.obs_names)
    stored = data.X if rep == keys.EXPRESSION and data.n_vars else data.obsm.get(rep)
    for name, place in details["landmarks"].items() if stored is not None else ():
        for row in np.flatnonzero(names == name)[:1]:
            found = stored.to_numpy()[row] if hasattr(stored, "to_numpy") else stored[row]
            found = np.ravel(found.toarray() if hasattr(found, "toarray") else found)[: len(place)]
            if len(found) < len(place) or not np.allclose(found, place, rtol=1e-4, atol=0):
                return True
    return False


def rows_of(course: TimeCourse, adata: ad.AnnData, name: str) -> np.ndarray:
    """Where the cells of `course` are in `adata`, which must be the data that they came from."""
    rows = unique_names(adata.obs_names).get_indexer(course.names)
    if (rows < 0).any():
        raise GsbError(
            f"{name} lacks {(rows < 0).sum():,} of the model's cells, such as {course.names[rows < 0][0]!r}. "
            "Give `data=` the cells that the model was fitted on."
        )
    stored = adata.X if course.rep == keys.EXPRESSION else adata.obsm.get(course.rep)
    known = stored is not None and stored.shape[-1] >= course.n_dims
    if known and not np.allclose(
        coordinates_of(adata, course.rep, course.n_dims, False)[rows], course.coordinates
    ):
        raise GsbError(
            f"{name} has changed since the model was fitted. Give `data=` the fitted cells, or fit again."
        )
    return rows

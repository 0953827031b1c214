"""Follow an artifact's recorded inputs back to the files that it came from."""

from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import Details, details_in
from gsbcli.data.experiment import Arm
from gsbcli.data.names import unique_names
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.arms import split_arms
from gsbcli.io.artifacts.h5ad import read_h5ad, record_of
from gsbcli.io.artifacts.inputs import RecordedInput, recorded_inputs
from gsbcli.io.artifacts.kinds import peek_record, read_record
from gsbcli.io.embeddings import coordinates_of
from gsbcli.log import note_choice, warn


def find_source_model(path: Path) -> Path | None:
    """The model behind a result, if it is still to be found."""
    source = _first_input(path)
    return _choose([source] if source else [], path, "model")


def find_source_cells(path: Path) -> Path | None:
    """The file that a model, or the model behind a result, was fitted on."""
    source = _first_input(path)
    places = source.places if source else []
    models = [place for place in places if peek_record(place).get("kind") == "model"]
    if source is None or not models:  # a model, or a result that was made straight from cells
        return _choose([source] if source else [], path, "cells")
    own = [model for model in models if _has_id(model, source)]
    sources = [found for model in own or models if (found := _first_input(model))]
    # A model that has been fitted again may lead to the same cells, but cannot vouch for them.
    return _choose(sources if own else [found._replace(id=None) for found in sources], path, "cells")


def is_made_from(record: Mapping[str, Any], source: Mapping[str, Any]) -> bool | None:
    """By two records, whether one artifact had the other as an input. None where they cannot tell."""
    ids = [found for found in record.get("input_ids") or [] if found]
    return source["id"] in ids if ids and source.get("id") else None


def _first_input(path: Path) -> RecordedInput | None:
    return next(iter(recorded_inputs(read_record(path), path)), None)


def _has_id(path: Path, source: RecordedInput) -> bool:
    return source.id is not None and peek_record(path).get("id") == source.id


def _choose(sources: list[RecordedInput], artifact: Path, what: str) -> Path | None:
    """The very file, by its id; else one that has the same cells. Another is never taken without a word."""
    places = {
        place: source
        for source in sources
        for place in source.places
        if place.is_file() and (peek_record(place).get("kind") == "model") == (what == "model")
    }
    ordered = list(places)
    same = next((place for place in ordered if _has_id(place, places[place])), None)
    found = same or next((place for place in ordered if _has_cells_of(artifact, place)), None)
    if found is None and ordered:
        warn(f"{ordered[0]} has changed since {artifact} was made, and has other cells now. It is not used.")
    elif found and not same and places[found].id:
        warn(f"{found} has been made again since {artifact} was. It is used, as it has the same cells.")
    elif found and found != ordered[0]:
        note_choice(f"Using {found}, because {ordered[0]} is not the {what} behind {artifact}.")
    return found


def _has_cells_of(artifact: Path, candidate: Path) -> bool:
    details = details_with_witnesses(artifact)
    with suppress(GsbError):
        data = read_h5ad(candidate, expression=details.use_rep == keys.EXPRESSION, layers=False)
        return belongs(details, data)
    return False


def details_with_witnesses(result: Path | ad.AnnData) -> Details:
    """A model records no witness cells, as it holds them all. Nor does it repeat how they were read."""
    record = read_record(result) if isinstance(result, Path) else record_of(result)
    details = details_in(record)
    if record.get("kind") != "model":
        return details
    model = read_h5ad(result, expression=False) if isinstance(result, Path) else result
    arms = split_arms(model).values()
    found = [witness_cells(arm.obs_names, np.asarray(arm.obsm[details.use_rep])) for arm in arms]
    return details.but(landmarks=dict(ChainMap(*found)), data=record["settings"]["data"])


def about_arm(arm: Arm) -> Details:
    """What a result records of the cells and the model behind it."""
    course = arm.course
    return arm.details.but(
        data=arm.record["settings"]["data"],
        landmarks=witness_cells(course.names, course.coordinates),
        embedding_mark=course.projection and course.projection.mark,
    )


def belongs(details: Details, cells: ad.AnnData) -> bool:
    """Whether `cells` has the cells behind a result, where they were."""
    return bool((_witness_rows(details, cells) >= 0).all()) and not has_changed(details, cells)


def witness_cells(names: pd.Index, coordinates: np.ndarray) -> dict[str, list[float]]:
    """A few cells and their first coordinates, by which their data can be recognised."""
    rows = np.linspace(0, len(names) - 1, 4).astype(int)
    return {names[row]: coordinates[row, :3].astype(float).tolist() for row in rows}


def _witness_rows(details: Details, data: ad.AnnData) -> np.ndarray:
    """-1 for those that `data` lacks."""
    return unique_names(data.obs_names).get_indexer(list(details.landmarks))


def has_changed(details: Details, data: ad.AnnData) -> bool:
    """Whether a cell that a result's model was fitted on is elsewhere in `data`."""
    rep = details.use_rep
    stored = data.X if rep == keys.EXPRESSION and data.n_vars else data.obsm.get(rep)
    if stored is None:
        return False
    for row, place in zip(_witness_rows(details, data), details.landmarks.values(), strict=True):
        if row >= 0:
            found = stored.to_numpy()[row] if hasattr(stored, "to_numpy") else stored[[row]]
            found = np.ravel(found.toarray() if hasattr(found, "toarray") else found)[: len(place)]
            if len(found) < len(place) or not np.allclose(found, place, rtol=1e-4, atol=0):
                return True
    return False


def check_same_embedding(details: Details, data: ad.AnnData, projection: Projection | None) -> None:
    """Call it before a result is compared with `data`, whose own map from genes is `projection`."""
    mark = details.embedding_mark
    if projection and mark and not projection.has_mark(mark):
        raise GsbError(
            "The data is in another embedding than the prediction: each `gsbcli.preprocess` makes its own. "
            "Give `data=` the cells that the model was fitted on, held-out times included."
        )
    if has_changed(details, data):
        warn(
            "Cells of the data have the names of fitted ones but other coordinates. That is fine for another "
            "sample; if the embedding was computed again, the figures are meaningless."
        )
    elif not (projection and mark) and _witness_rows(details, data).max() < 0:
        warn(
            "The data seems to have none of the model's cells, and may be in another embedding. Unless its "
            f"{details.use_rep!r} was computed together with theirs, the figures are meaningless. "
            "Give `data=` the cells that the model was fitted on, held-out times included."
        )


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
    if not known:
        warn(f"{name} has no {course.rep!r}, so its cells are matched to the model's by name alone.")
    elif not np.allclose(coordinates_of(adata, course.rep, course.n_dims, False)[rows], course.coordinates):
        raise GsbError(
            f"{name} has changed since the model was fitted. Give `data=` the fitted cells, or fit again."
        )
    return rows

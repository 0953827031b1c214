"""Read what the report needs from the .h5ad results. Expression is never loaded."""

from contextlib import suppress
from dataclasses import dataclass

import anndata as ad
import h5py
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.h5ad import read_h5ad
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.cells import course_of
from gsbcli.io.provenance import find_source_cells
from gsbcli.log import silenced
from gsbcli.model.fitted import Model
from gsbcli.neighbours import subsample
from gsbcli.pl.style import spaced
from gsbcli.report.folder import Folder, Result

_MOST_POINTS, _MOST_PATHS, _MOST_TIMES = 30_000, 2000, 200


@dataclass(frozen=True)
class Paths:
    """Some of a prediction's paths, and the composition of all."""

    start: float
    times: list[float]
    coordinates: np.ndarray  # (times, paths, dimensions)
    codes: np.ndarray  # (times, paths), into `names`
    names: list[str]
    origins: np.ndarray | None  # (paths, dimensions): the starting cells, where the model has them
    composition: pd.DataFrame  # a row for each time, a column for each name
    total: int


def read_paths(prediction: Result, course: TimeCourse, seed: int) -> Paths:
    """A prediction may have millions of rows, so only the coordinates that are drawn are read."""
    with reading(prediction.path), h5py.File(prediction.path, "r") as file:
        obs, stored = file["obs"], file["obsm"][prediction.details["use_rep"]]
        every = obs[keys.TIME][:]
        stops = np.unique(every).tolist()
        times, total = spaced(stops, _MOST_TIMES), int((every == stops[0]).sum())
        few = subsample(total, min(_MOST_PATHS, _MOST_POINTS // len(times)), np.random.default_rng(seed))
        rows = [np.flatnonzero(every == time) for time in times]
        coordinates = np.stack([stored[at[few]] for at in rows])
        labels = ad.io.read_elem(obs[keys.LABEL]) if keys.LABEL in obs else pd.Categorical([])
        sources = ad.io.read_elem(obs[keys.SOURCE])[rows[0][few]]
        weights = obs[keys.WEIGHT][:]
    names = [str(name) for name in labels.categories]
    codes = labels.codes if names else np.full(len(every), -1, np.int8)
    masses = np.array([np.bincount(codes[at].astype(int) + 1, weights[at], len(names) + 1) for at in rows])
    shares = pd.DataFrame(masses[:, 1:] / masses.sum(axis=1, keepdims=True), times, names)
    start, found = prediction.details["start"], course.names.get_indexer(pd.Index(sources.astype(object)))
    known = (found >= 0).all() and (course.times[found] == start).all()
    origins = course.coordinates[found] if known else None
    return Paths(
        start, times, coordinates, np.stack([codes[at[few]] for at in rows]), names, origins, shares, total
    )


def observed_cells(folder: Folder, model: Model | None, cells: ad.AnnData | None) -> TimeCourse | None:
    """The model's cells, joined by those of held-out times where their file can still be found."""
    with suppress(GsbError), silenced():  # the page then says that these cells are missing
        if model is None:
            return None if cells is None else _course_without_model(folder, cells)
        if model.details["held_out"]:
            places = [folder.results["cells"].path] if cells is not None else []
            for path in filter(None, [*places, find_source_cells(folder.results["model"].path)]):
                if whole := _with_held_out(model, read_h5ad(path, expression=False)):
                    return whole
    return model.course if model else None


def _course_without_model(folder: Folder, cells: ad.AnnData) -> TimeCourse:
    made = next(
        (folder.results[kind].details for kind in ("prediction", "fates") if kind in folder.results), {}
    )
    used = {key: made.get(key) for key in ("use_rep", "n_dims", "label_key")}
    return course_of(cells, DataSettings.model_validate(used))[0]


def _with_held_out(model: Model, cells: ad.AnnData) -> TimeCourse | None:
    fitted = model.course
    used = {"use_rep": fitted.rep, "n_dims": fitted.n_dims, "label_key": model.details["label_key"]}
    try:
        whole = course_of(cells, DataSettings(**model.record["settings"]["data"] | used))[0]
    except GsbError:
        return None
    rows = whole.names.get_indexer(fitted.names)
    if (rows < 0).any() or not np.allclose(whole.coordinates[rows], fitted.coordinates):
        return None
    return whole

"""A model in the forms that CellRank and scVelo read."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.analysis.fates.estimators import couplings_of, needs_paths
from gsbcli.analysis.fates.firmness import doubts
from gsbcli.config.analyses import ExportSettings, FatesSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.provenance import rows_of
from gsbcli.io.artifacts.record import make_record
from gsbcli.log import logger, warn
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import PathSampler, chunks, velocities
from gsbcli.neighbours import Neighbours, subsample

_USUAL_CELLS = 20_000  # a snapshot; CellRank itself slows down well before
_PATHS_PER_SNAPSHOT, _FEWEST_SAMPLES, _MOST_SAMPLES = 100_000, 5, 40


def exported_model(model: Model, settings: ExportSettings, seed: int) -> Model:
    """The model with the cells that are exported."""
    model.require_time_course("export")
    course, rng, most = (
        model.course,
        np.random.default_rng(seed),
        settings.max_cells or _USUAL_CELLS,
    )
    groups = [course.rows_at(time) for time in course.snapshot_times]
    rows = np.sort(np.concatenate([group[subsample(len(group), most, rng)] for group in groups]))
    if len(rows) < len(course.times):
        warn(f"Exporting {most:,} cells of each larger snapshot. `max_cells=` changes that.")
    return replace(model, course=course.take(rows))


def couplings(
    model: Model, settings: ExportSettings, fates: FatesSettings, runtime: Runtime
) -> Iterator[tuple[tuple[float, float], ad.AnnData]]:
    """Each interval's times and sparse coupling, found as `fates` says. Rows sum to the grown shares."""
    rng, times = np.random.default_rng(runtime.seed), model.course.snapshot_times
    solved = None if needs_paths(model.course, fates, times[-1]) else couplings_of(model, fates, runtime)
    details: dict[str, Any] = {"method": "paths", "noise": model.noise}
    if solved:
        details = {"method": "couplings", "noise": solved.cost.noise, "proportions": solved.proportions.name}
        if model.course.labels is not None:
            logger.info(solved.proportions.reason)
        for message in doubts(solved, times[0], times[-1]):
            warn(message)
    for start, end in pairwise(times):
        first, second = (model.course.take(model.course.rows_at(time)) for time in (start, end))
        masses = first.weights_at(start, end - start)
        masses = np.ones(len(first.times)) if masses is None else masses.clip(min=1e-12)
        masses /= masses.sum()
        if solved:
            steps = solved.between_cells(start, rng)
        else:
            steps = _simulated_steps(model, first, second, masses, runtime, rng)
        plan = sparse.csr_matrix(sparse.diags(masses) @ steps)
        adata = ad.AnnData(plan, pd.DataFrame(index=first.names), pd.DataFrame(index=second.names))
        sections = {"export": settings, "fates": fates}
        set_record(adata, make_record("coupling", runtime.seed, sections, start=start, end=end, **details))
        yield (start, end), adata


def _simulated_steps(
    model: Model,
    first: TimeCourse,
    second: TimeCourse,
    masses: np.ndarray,
    runtime: Runtime,
    rng: np.random.Generator,
) -> sparse.csr_matrix:
    """From paths both ways, which end at their nearest cells. Each row sums to 1."""
    plan = sparse.diags(masses) @ _arrivals(model, first, second, runtime, rng)
    plan = plan + _arrivals(model, second, first, runtime, rng).T / len(second.times)
    return sparse.csr_matrix(sparse.diags(1 / np.asarray(plan.sum(axis=1)).ravel()) @ plan)


def _arrivals(
    model: Model, origin: TimeCourse, target: TimeCourse, runtime: Runtime, rng: np.random.Generator
) -> sparse.csr_matrix:
    """Each row sums to 1."""
    n_origin, n_target = len(origin.times), len(target.times)
    samples = int(np.clip(_PATHS_PER_SNAPSHOT // n_origin, _FEWEST_SAMPLES, _MOST_SAMPLES))
    sampler = PathSampler(model, origin.times[0], [target.times[0]], runtime)
    nearest = Neighbours(target.coordinates, np.arange(n_target), runtime.seed, most=n_target)
    ends = [
        nearest.around(sampler.sample(np.repeat(origin.coordinates[rows], samples, axis=0), rng)[0].cells)
        for rows in chunks(n_origin, samples)
    ]
    columns = np.concatenate(ends).reshape(n_origin, -1)
    places = np.repeat(np.arange(n_origin), columns.shape[1]), columns.ravel()
    return sparse.csr_matrix(
        (np.full(columns.size, 1 / columns.shape[1]), places), shape=(n_origin, n_target)
    )


def cells_with_velocity(
    model: Model, data: ad.AnnData | None, settings: ExportSettings, runtime: Runtime
) -> ad.AnnData:
    """The cells of the couplings. With `data`, they keep their expression, columns and other embeddings."""
    course = model.course
    if data is None:
        adata = ad.AnnData(sparse.csr_matrix((len(course.times), 0), dtype=np.float32))
    else:
        part = data[rows_of(course, data, "The data")]
        adata = ad.AnnData(None if data.X is None else part.X.copy(), part.obs.copy(), part.var.copy())
        adata.obsm.update({key: value.copy() for key, value in part.obsm.items()})
    adata.obs_names = course.names
    adata.obs[keys.TIME] = pd.Categorical(course.times, ordered=True)
    if course.labels is not None:
        adata.obs[keys.LABEL] = course.labels
    drift = velocities(model, runtime.device)
    for key, values in list(adata.obsm.items()):
        if (
            key != course.rep
            and key.startswith("X_")
            and isinstance(values, np.ndarray)
            and values.shape[1:] == (2,)
        ):
            adata.obsm[_velocity_key(key)] = _carried_over(course.coordinates, drift, values, runtime.seed)
    basis = course.rep if course.rep.startswith("X_") else f"X_{course.rep}"
    adata.obsm[basis], adata.obsm[_velocity_key(basis)] = course.coordinates, drift
    set_record(adata, make_record("velocity", runtime.seed, {"export": settings}, noise=model.noise))
    return adata


def _velocity_key(embedding: str) -> str:
    return f"velocity_{embedding.removeprefix('X_')}"


def _carried_over(cells: np.ndarray, drift: np.ndarray, picture: np.ndarray, seed: int) -> np.ndarray:
    """Velocities in a picture such as a UMAP: toward the neighbours that lie along the drift."""
    placed = np.isfinite(picture).all(axis=1)
    if not placed.all():  # a cell that has no place there spoils no other's arrow
        arrows = np.full(picture.shape, np.nan)
        if placed.any():
            arrows[placed] = _carried_over(cells[placed], drift[placed], picture[placed], seed)
        return arrows
    nearest, parts = Neighbours(cells, np.arange(len(cells)), seed, count=30), []
    for rows in chunks(len(cells)):
        around = nearest.around(cells[rows])
        steps = cells[around] - cells[around].mean(axis=1, keepdims=True)
        along = (
            np.einsum("nkd,nd->nk", steps, drift[rows])
            / np.square(steps).sum(axis=(1, 2)).clip(min=1e-30)[:, None]
        )
        parts.append(np.einsum("nk,nkp->np", along, picture[around]))
    return np.concatenate(parts)

"""Move cells to other times, or draw them from noise, and lay the paths out as an artifact."""

from itertools import pairwise
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli import limits
from gsbcli.analysis.prediction.counts import MeasuredCounts
from gsbcli.analysis.prediction.starting_cells import new_course, start_time, starting_cells
from gsbcli.config.analyses import GenerateSettings, PredictSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.maps import CellMap
from gsbcli.errors import ConvergenceError, UsageError, listing
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.provenance import about_arm
from gsbcli.io.artifacts.record import make_record
from gsbcli.log import logger, warn
from gsbcli.model.conversions import tell_of_newcomers
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import PathSampler, chunks
from gsbcli.neighbours import LabelClassifier, subsample
from gsbcli.parallel import in_threads
from gsbcli.progress import track

CONTROL_PATHS = 2000
_CELLS_ON_MAP = 10_000


def predict_cells(
    model: Model,
    settings: PredictSettings,
    data: DataSettings,
    runtime: Runtime,
    new_cells: ad.AnnData | None = None,
    counts: MeasuredCounts | None = None,
) -> ad.AnnData:
    model.require_time_course("predict")
    samples, course = settings.samples or 1, model.course
    if new_cells is None:
        start = start_time(model, settings.start)
    else:
        start = model.within_range(
            course.snapshot_times[0] if settings.start is None else settings.start, "start"
        )
        course = new_course(model, new_cells, start, data)
    stops = sorted({model.within_range(time, "to") for time in settings.to}) or _default_stops(model, start)
    cells = starting_cells(course, [start], settings, data.encoding)
    n_paths = len(cells.times) * samples
    check_size(model, n_paths * len(stops), settings.genes)
    if counts:
        counts.check_size(n_paths * len(stops))
    if settings.deterministic and samples > 1:
        warn("With `deterministic=True`, all samples of a cell follow the same path.")

    source, rng = np.arange(n_paths) // samples, np.random.default_rng(runtime.seed)
    sampler = PathSampler(model, start, stops, runtime, settings.deterministic)
    coordinates, weights = _follow(sampler, cells, source, rng)
    control_source = source[subsample(n_paths, CONTROL_PATHS, rng)]
    control = PathSampler(model, start, stops, runtime, settings.deterministic, gaussian=True)
    gaussian = _follow(control, cells, control_source, rng)

    obs = {
        keys.TIME: np.repeat(stops, n_paths),
        keys.SOURCE: pd.Categorical.from_codes(np.tile(source, len(stops)), cells.names.astype(object)),
        keys.SAMPLE: np.tile(np.arange(n_paths, dtype=np.int32) % samples, len(stops)),
        keys.WEIGHT: weights.ravel(),
    }
    points = coordinates.reshape(-1, course.n_dims)
    adata = simulated_cells(model, obs, points, settings.genes, runtime, counts)
    adata.uns[keys.GAUSSIAN] = {"times": np.array(stops), "cells": gaussian[0], "weights": gaussian[1]}
    subset = new_cells is not None or len(cells.times) < len(course.rows_at(start))
    set_record(
        adata,
        make_record(
            "prediction",
            runtime.seed,
            {"predict": settings},
            **about_arm(model).but(start=start, subset=subset).stored(),
        ),
    )
    logger.info(f"Moved {len(cells.times):,} cells from time {start:g} to {listing(stops)}.")
    tell_of_newcomers(model.details.no_sampled_ancestor, start, stops[-1])
    return adata


def _follow(
    sampler: PathSampler, cells: TimeCourse, source: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates and weights by stop, of a path from each row in `source`."""
    coordinates = np.empty((len(sampler.stops), len(source), cells.n_dims), cells.coordinates.dtype)
    weights = np.empty(coordinates.shape[:2])

    def follow(piece: tuple[slice, np.random.Generator]) -> int:
        rows, own_rng = piece
        for stop, state in enumerate(sampler.sample_rows(cells, source[rows], own_rng)):
            coordinates[stop, rows], weights[stop, rows] = state.cells, state.weights
        return int(rows.stop)

    with track("Predicting", len(source)) as show:
        for done in in_threads(
            follow, ((rows, rng.spawn(1)[0]) for rows in chunks(len(source))), sampler.threads
        ):
            show(done)
    return coordinates, weights


def check_size(model: Model, rows: int, genes: bool) -> None:
    columns = model.course.n_dims + (len(model.require_projection("`genes=True`").genes) if genes else 0)
    if rows > limits.PREDICTION_ROWS:
        raise UsageError(
            f"The result would have {rows:,} rows; the limit is {limits.PREDICTION_ROWS:,}. Ask for fewer "
            "`samples=` or times."
        )
    if rows * columns > limits.PREDICTION_VALUES:
        raise UsageError(
            f"The result would hold {rows * columns:,} values ({rows:,} rows of {columns:,}); the limit is "
            f"{limits.PREDICTION_VALUES:,}. Ask for fewer `samples=` or times, or leave out `genes=True`."
        )


def simulated_cells(
    model: Model,
    obs: dict[str, Any],
    coordinates: np.ndarray,
    genes: bool,
    runtime: Runtime,
    counts: MeasuredCounts | None = None,
) -> ad.AnnData:
    """Add k-NN labels, places on the user's map, and the decoded `genes` or the moved `counts`."""
    course = model.course
    if course.labels is not None and course.labels.isna().all():
        warn("No cell has a label, so the predicted cells get none.")
        obs = obs | {keys.LABEL: pd.Categorical([None] * len(coordinates), course.labels.categories[:0])}
    elif course.labels is not None:
        classifier = LabelClassifier(course.coordinates, course.labels, runtime.seed)
        codes = np.concatenate(
            list(
                in_threads(
                    classifier.codes,
                    (coordinates[rows] for rows in chunks(len(coordinates))),
                    runtime.threads,
                )
            )
        )
        obs = obs | {
            keys.LABEL: pd.Categorical.from_codes(codes, course.labels.categories).remove_unused_categories()
        }
    parts: dict[str, Any] = {}
    if genes:
        projection = model.require_projection("`genes=True`")
        parts = {"X": projection.decode(coordinates), "var": pd.DataFrame(index=projection.genes)}
    elif counts:
        parts = counts.as_parts(coordinates, obs[keys.TIME], runtime)
    obsm = {course.rep: coordinates} | _on_map(course, coordinates, runtime)
    names = pd.Index(list(map(str, range(len(coordinates)))), dtype=object)
    return ad.AnnData(obs=pd.DataFrame(obs, index=names), obsm=obsm, **parts)


def _on_map(course: TimeCourse, coordinates: np.ndarray, runtime: Runtime) -> dict[str, np.ndarray]:
    if course.map_points is None:
        return {}
    rows = np.flatnonzero(np.isfinite(course.map_points).all(axis=1))
    if not len(rows := rows[subsample(len(rows), _CELLS_ON_MAP, np.random.default_rng(runtime.seed))]):
        return {str(course.map_key): np.full((len(coordinates), 2), np.nan, np.float32)}
    place = CellMap(course.coordinates[rows], course.map_points[rows]).place
    parts = in_threads(place, (coordinates[some] for some in chunks(len(coordinates))), runtime.threads)
    return {str(course.map_key): np.concatenate(list(parts), dtype=np.float32)}


def _default_stops(model: Model, start: float) -> list[float]:
    times = [start, *(time for time in model.course.snapshot_times if time > start)]
    if len(times) < 2:
        raise UsageError(f"`start={start:g}` is the last time. Give an earlier `to=`, to run backward.")
    skipped = [time for time in model.details.held_out if start < time < times[-1]]
    middles = [(first + second) / 2 for first, second in pairwise(times)]
    return sorted({*times[1:], *skipped, *(float(f"{middle:.15g}") for middle in middles)})


def generate_cells(model: Model, settings: GenerateSettings, runtime: Runtime) -> ad.AnnData:
    if not model.details.from_noise:
        raise UsageError(
            "This model joins snapshots: use `gsbcli.predict`. To generate, fit with `from_noise=True`."
        )
    count, rng = settings.samples, np.random.default_rng(runtime.seed)
    check_size(model, count, settings.genes)
    (interval,), n_dims = model.intervals, model.course.n_dims
    sizes = [rows.stop - rows.start for rows in chunks(count)]
    if model.networks and model.details.trainer == "score":
        from gsbcli.model.score import sample_by_score

        parts = [sample_by_score(interval, model.networks, size, rng, runtime.device) for size in sizes]
    else:
        sampler = PathSampler(model, interval.start, [interval.end], runtime)
        parts = [sampler.sample(rng.standard_normal((size, n_dims)), rng)[0].cells for size in sizes]
    coordinates = np.concatenate(parts, dtype=model.course.coordinates.dtype)
    if not np.isfinite(coordinates).all():
        raise ConvergenceError("The sampler diverged. Fit again with a lower learning rate.")

    time = float(np.mean(model.course.snapshot_times))
    obs = {keys.TIME: np.full(count, time), keys.SAMPLE: np.arange(count)}
    adata = simulated_cells(model, obs, coordinates, settings.genes, runtime)
    shocks = rng.standard_normal((1, min(count, CONTROL_PATHS), interval.target.factor.shape[1]))
    control = interval.target.mean + shocks @ interval.target.factor.T
    adata.uns[keys.GAUSSIAN] = {
        "times": np.array([time]),
        "cells": control,
        "weights": np.ones(shocks.shape[:2]),
    }
    set_record(
        adata, make_record("generated", runtime.seed, {"generate": settings}, **about_arm(model).stored())
    )
    return adata

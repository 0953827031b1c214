"""Draw new cells from a model that was fitted from noise."""

import anndata as ad
import numpy as np

from gsbcli.analysis.prediction.paths import CONTROL_PATHS, check_size, simulated_cells
from gsbcli.config.analyses import GenerateSettings
from gsbcli.config.runtime import Runtime
from gsbcli.data import keys
from gsbcli.errors import ConvergenceError, UsageError
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.provenance import about_arm
from gsbcli.io.artifacts.record import make_record
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import PathSampler, chunks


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

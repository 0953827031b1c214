"""Draw new cells from a model that was fitted from noise."""

import anndata as ad
import numpy as np

from gsbcli.analysis.prediction import CONTROL_PATHS, about_model, check_size, simulated_cells
from gsbcli.config.schema import Config
from gsbcli.errors import ConvergenceError, UsageError
from gsbcli.io import keys
from gsbcli.io.h5ad import set_record
from gsbcli.io.record import make_record
from gsbcli.model.fitted import Model
from gsbcli.model.journey import Journey, chunks


def generate_cells(model: Model, config: Config) -> ad.AnnData:
    if not model.details["from_noise"]:
        raise UsageError("This model joins snapshots: use `gsb predict`. To generate, fit with --from-noise.")
    count, rng = config.generate.samples, np.random.default_rng(config.seed)
    check_size(model, count, config.generate.genes)
    (interval,), n_dims = model.intervals, model.course.n_dims
    sizes = [rows.stop - rows.start for rows in chunks(count)]
    if model.learned and model.details["trainer"] == "score":
        from gsbcli.model.score import sample_by_score

        parts = [sample_by_score(interval, model.learned, size, rng, config.device) for size in sizes]
    else:
        journey = Journey(model, interval.start, [interval.end], config)
        parts = [journey.take(rng.standard_normal((size, n_dims)), rng)[0].cells for size in sizes]
    coordinates = np.concatenate(parts, dtype=model.course.coordinates.dtype)
    if not np.isfinite(coordinates).all():
        raise ConvergenceError("The sampler diverged. Fit again with a lower learning rate.")

    time = float(np.mean(model.course.snapshot_times))
    obs = {keys.TIME: np.full(count, time), keys.SAMPLE: np.arange(count)}
    adata = simulated_cells(model, obs, coordinates, config.generate.genes, config)
    shocks = rng.standard_normal((1, min(count, CONTROL_PATHS), interval.target.factor.shape[1]))
    control = interval.target.mean + shocks @ interval.target.factor.T
    adata.uns[keys.GAUSSIAN] = {
        "times": np.array([time]),
        "cells": control,
        "weights": np.ones(shocks.shape[:2]),
    }
    set_record(adata, make_record("generated", config, ["generate"], **about_model(model)))
    return adata

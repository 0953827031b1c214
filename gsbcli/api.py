"""The Python API: AnnData in and out. The commands call these same functions.

Every function takes `config`: a path to a YAML file, or a mapping with the same keys. An argument beats it.
Failures raise `GsbError`. No function changes its inputs.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from gsbcli import runtime
from gsbcli.config.loading import ConfigSource, load_config
from gsbcli.config.schema import Config
from gsbcli.errors import UsageError
from gsbcli.io.h5ad import read_h5ad
from gsbcli.model.fitted import Model

_Path = str | PathLike[str]


def preprocess(
    adata: AnnData, *, time_key: str | None = None, label_key: str | None = None, config: ConfigSource = None
) -> AnnData:
    """QC, normalisation, variable genes and PCA.

    Returns the cells that passed, with log-normalised `X`, `layers["counts"]`, `obs["gsb_time"]`,
    `obsm["X_pca"]`, `uns["gsb_projection"]` and `uns["gsb_preprocessing"]`.
    """
    from gsbcli.preprocessing.pipeline import preprocess_adata

    with _using(config, {"data.time_key": time_key, "data.label_key": label_key}, adata) as settings:
        return preprocess_adata(adata, settings)


def fit(
    cells: AnnData,
    *,
    time_key: str | None = None,
    label_key: str | None = None,
    use_rep: str | None = None,
    n_dims: int | None = None,
    trainer: str | None = None,
    reference: str | None = None,
    noise: float | None = None,
    hold_out: float | Sequence[float] | None = None,
    growth_key: str | None = None,
    prior: _Path | None = None,
    checkpoint: _Path | None = None,
    resume: bool = False,
    seed: int | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Fit a bridge between each pair of consecutive snapshots.

    Returns the model: the fitted cells, with `uns["gsb_prior"]`, `uns["gsb_weights"]` and
    `uns["gsb_history"]`. Save it with `write_h5ad`. `prior` is a file from `gsb prior`. Training saves its
    state to the file `checkpoint`, and goes on from there with `resume`.
    """
    from gsbcli.io.files import check_output
    from gsbcli.io.yaml_artifacts import read_artifact
    from gsbcli.training.fitting import fit_cells

    if resume and not checkpoint:
        raise UsageError("resume needs the checkpoint to go on from.")
    if checkpoint:
        check_output(Path(checkpoint))
    data = {"time_key": time_key, "label_key": label_key, "use_rep": use_rep, "n_dims": n_dims}
    given = _within("data", data) | _within("fit", {"trainer": trainer, "hold_out": _several(hold_out)})
    given |= {"reference.name": reference, "noise": noise, "growth.key": growth_key, "seed": seed}
    with _using(config, given, cells) as settings:
        stored = (read_artifact(Path(prior), ("prior",)), str(prior)) if prior else None
        return fit_cells(cells, settings, stored, Path(checkpoint) if checkpoint else None, resume).to_adata()


def load(path: _Path) -> AnnData:
    """Open a model, or any other .h5ad that gsb wrote, and check that this version can read it."""
    return read_h5ad(Path(path), ("model", "cells", "prediction", "generated", "fates", "simulation"))


def predict(
    model: AnnData,
    *,
    start: float | None = None,
    to: float | Sequence[float] | None = None,
    cells: AnnData | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: Sequence[str] | None = None,
    samples: int | None = None,
    genes: bool | None = None,
    deterministic: bool | None = None,
    seed: int | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Move the fitted cells of time `start`, or new `cells`, to the times `to`.

    Returns a row for each path and time, with `obs["gsb_time"]`, `["gsb_source"]`, `["gsb_sample"]`,
    `["gsb_weight"]` and `["gsb_label"]`, coordinates in `obsm` under the embedding's key, and
    `X` with `genes`.
    """
    from gsbcli.analysis.prediction import predict_cells

    given = {"to": _several(to), "genes": genes, "deterministic": deterministic}
    given |= _starting(start, start_labels, start_cells, samples)
    with _using(config, _within("predict", given) | {"seed": seed}, model) as settings:
        return predict_cells(Model.from_adata(model), settings, cells)


def evaluate(
    prediction: AnnData,
    data: AnnData,
    *,
    label_key: str | None = None,
    seed: int | None = None,
    config: ConfigSource = None,
) -> dict[str, Any]:
    """Compare a prediction with the observed cells in `data`. Returns what a metrics file holds."""
    from gsbcli.analysis.evaluation import evaluate_prediction

    with _using(config, {"data.label_key": label_key, "seed": seed}, prediction, data) as settings:
        return evaluate_prediction(prediction, data, settings)


def fates(
    model: AnnData,
    *,
    start: float | str | None = None,
    to: float | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: Sequence[str] | None = None,
    samples: int | None = None,
    sensitivity: bool | None = None,
    seed: int | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Each cell's probability of ending in each label at time `to`; with an earlier `to`, of coming from it.

    `start` is a time, or "all". Returns a row for each starting cell, with `obsm["gsb_fates"]`,
    `obsm["gsb_fates_error"]`, `obs["gsb_fate"]`, `obs["gsb_entropy"]` and `uns["gsb_transitions"]`.
    """
    from gsbcli.analysis.fates import find_fates

    given = {"to": to, "sensitivity": sensitivity} | _starting(start, start_labels, start_cells, samples)
    with _using(config, _within("fates", given) | {"seed": seed}, model) as settings:
        return find_fates(Model.from_adata(model), settings)


@contextmanager
def _using(config: ConfigSource, given: Mapping[str, Any], *inputs: object) -> Iterator[Config]:
    for value in inputs:
        if not isinstance(value, AnnData):
            raise UsageError(
                f"Expected an AnnData, not a {type(value).__name__}. `gsbcli.load` opens a file."
            )
    settings = load_config(config, given)
    with runtime.running(settings):
        yield settings


def _within(section: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{section}.{key}": value for key, value in values.items()}


def _several(values: Any) -> list[Any] | None:
    return (
        None
        if values is None
        else np.atleast_1d(sorted(values) if isinstance(values, set) else values).tolist()
    )


def _starting(start: Any, labels: Any, names: Any, samples: int | None) -> dict[str, Any]:
    if _several(labels) == []:
        raise UsageError("start_labels is empty, so no cell would start.")
    return {
        "from": start,
        "start_labels": _several(labels),
        "start_cells": _several(names),
        "samples": samples,
    }

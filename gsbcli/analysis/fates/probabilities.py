"""Each cell's probability of ending in each label, or of having come from it, as a fates file."""

from dataclasses import replace
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, special

from gsbcli.analysis.fates.estimators import Estimator, announce, make_estimator
from gsbcli.analysis.fates.outcomes import Outcomes, fate_names, shown_fates
from gsbcli.analysis.fates.span import span_of
from gsbcli.analysis.fates.transitions import neighbouring_pairs, transition_table
from gsbcli.analysis.prediction.new_cells import new_course
from gsbcli.analysis.prediction.paths import about_model
from gsbcli.analysis.prediction.starting_cells import starting_cells
from gsbcli.config.fates import FatesSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.config.runtime import Runtime
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.hdf5 import storable_columns
from gsbcli.io.artifacts.record import make_record
from gsbcli.model.fitted import Model

_RESAMPLES = 24  # each error is then known to about 15%
_SENSITIVITY = {keys.FATES_LOWER_NOISE: 1 / 5, keys.FATES_HIGHER_NOISE: 5}


def find_fates(
    model: Model,
    settings: FatesSettings,
    data: DataSettings,
    runtime: Runtime,
    new_cells: ad.AnnData | None = None,
    clones: sparse.csr_matrix | None = None,
) -> ad.AnnData:
    """`clones` is cells × clones, for the model's cells."""
    model.require_time_course("fates")
    starts, end = span_of(model, settings.start, settings.to, new_cells is not None)
    source = model.course if new_cells is None else new_course(model, new_cells, starts[0], data)
    given = starting_cells(source, starts, settings, data.encoding)
    cells = _with_labels_of(model.course, given)
    estimator = make_estimator(model, settings, end, runtime, clones, _RESAMPLES)
    details = {"noise": estimator.noise, "starts": starts, "end": end} | estimator.describe(starts, end)
    announce(details)
    outcomes = estimator.outcomes(cells, end)
    others = _at_other_noises(estimator, cells, end) if settings.sensitivity else {}

    shown = shown_fates(outcomes.shares, *(one.shares for _, one in others.values()))
    names = pd.Index(fate_names(model.course), dtype=object)[shown]
    adata = _as_adata(given, outcomes, {key: one for key, (_, one) in others.items()}, shown, names)
    pairs = neighbouring_pairs(model.course, end < starts[0])
    pairs += [(start, end) for start in starts if start in model.course.snapshot_times]
    adata.uns[keys.TRANSITIONS] = transition_table(estimator, pairs, runtime.seed)
    paths = estimator.mean_paths(cells, end)
    adata.uns[keys.MEAN_PATHS] = paths | {"coordinates": paths["coordinates"][shown]}
    details |= {
        "samples": outcomes.samples,
        "labels": list(names),
        "shares": outcomes.pooled()[shown].tolist(),
    }
    if others:
        details["sensitivity"] = [_change(outcomes, *other, shown) for other in others.values()]
    set_record(adata, make_record("fates", runtime.seed, {"fates": settings}, **about_model(model) | details))
    return adata


def _with_labels_of(course: TimeCourse, cells: TimeCourse) -> TimeCourse:
    """New cells may have labels in another order, or other labels altogether."""
    if cells.labels is None or course.labels is None:
        return cells
    labels = cells.labels.set_categories(course.labels.categories)
    foreign = labels.isna().all() and not cells.labels.categories.equals(labels.categories)
    return replace(cells, labels=None if foreign else labels)


def _at_other_noises(
    estimator: Estimator, cells: TimeCourse, end: float
) -> dict[str, tuple[float, Outcomes]]:
    noises = {key: float(f"{estimator.noise * factor:.6g}") for key, factor in _SENSITIVITY.items()}
    return {key: (noise, estimator.at_noise(noise).outcomes(cells, end)) for key, noise in noises.items()}


def _change(usual: Outcomes, noise: float, other: Outcomes, shown: np.ndarray) -> dict[str, Any]:
    return {
        "noise": noise,
        "mean_total_variation": float(np.abs(other.shares - usual.shares).sum(axis=1).mean() / 2),
        "share_with_other_top_fate": float(
            (other.shares.argmax(axis=1) != usual.shares.argmax(axis=1)).mean()
        ),
        "shares": other.pooled()[shown].tolist(),
    }


def _as_adata(
    cells: TimeCourse, outcomes: Outcomes, others: dict[str, Outcomes], shown: np.ndarray, names: pd.Index
) -> ad.AnnData:
    tables = {keys.FATES: outcomes.shares, keys.FATES_ERROR: outcomes.errors}
    tables = {key: one[:, shown] for key, one in (tables | {k: o.shares for k, o in others.items()}).items()}
    unlabelled = pd.Categorical.from_codes(np.full(len(cells.times), -1), names)
    obs = {
        keys.TIME: cells.times,
        keys.LABEL: unlabelled if cells.labels is None else cells.labels,
        keys.FATE: pd.Categorical.from_codes(tables[keys.FATES].argmax(axis=1), names),
        keys.ENTROPY: special.entr(tables[keys.FATES]).sum(axis=1),
        keys.WEIGHT: outcomes.masses,
    }
    adata = ad.AnnData(obs=pd.DataFrame(obs, index=cells.names), obsm={cells.rep: cells.coordinates.copy()})
    for key, values in tables.items():
        adata.obsm[key] = pd.DataFrame(values, index=cells.names, columns=storable_columns(names))
    return adata

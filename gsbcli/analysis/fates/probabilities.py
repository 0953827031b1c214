"""Each cell's probability of ending in each label, or of having come from it, and those of whole labels."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, special

from gsbcli.analysis.fates.estimators import Estimator, make_estimator, span_of, tell_of
from gsbcli.analysis.fates.outcomes import Outcomes, fate_names, has_labels_at, shown_fates
from gsbcli.analysis.genes.ancestry import OtherCells, other_cells
from gsbcli.analysis.prediction.starting_cells import new_course, starting_cells
from gsbcli.config.analyses import FatesSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import FatesDetails, OtherNoise
from gsbcli.data.experiment import Arm
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.hdf5 import storable_columns
from gsbcli.io.artifacts.provenance import about_arm
from gsbcli.io.artifacts.record import make_record
from gsbcli.log import silenced
from gsbcli.neighbours import subsample

_RESAMPLES = 24  # each error is then known to about 15%
_SENSITIVITY = {keys.FATES_LOWER_NOISE: 1 / 5, keys.FATES_HIGHER_NOISE: 5}
_CELLS_PER_LABEL = 2000
_COLUMNS = ["start", "end", "from_label", "to_label", "probability", "n_cells"]


@dataclass(frozen=True)
class CellFates:
    cells: TimeCourse
    tables: dict[str, np.ndarray]  # (cells, fates) under their keys in obsm: probabilities, errors and so on
    masses: np.ndarray
    transitions: pd.DataFrame
    mean_paths: dict[str, Any]
    details: FatesDetails
    others: OtherCells | None  # None for new cells, which are no part of the time course

    def to_adata(self, settings: FatesSettings, seed: int) -> ad.AnnData:
        cells, shares, names = (
            self.cells,
            self.tables[keys.FATES],
            pd.Index(self.details.labels, dtype=object),
        )
        unlabelled = pd.Categorical.from_codes(np.full(len(cells.times), -1), names)
        obs = {
            keys.TIME: cells.times,
            keys.LABEL: unlabelled if cells.labels is None else cells.labels,
            keys.FATE: pd.Categorical.from_codes(shares.argmax(axis=1), names),
            keys.ENTROPY: special.entr(shares).sum(axis=1),
            keys.WEIGHT: self.masses,
        }
        adata = ad.AnnData(
            obs=pd.DataFrame(obs, index=cells.names), obsm={cells.rep: cells.coordinates.copy()}
        )
        for key, values in self.tables.items():
            adata.obsm[key] = pd.DataFrame(values, index=cells.names, columns=storable_columns(names))
        adata.uns |= {keys.TRANSITIONS: self.transitions, keys.MEAN_PATHS: self.mean_paths}
        if self.others:
            adata.uns[keys.ANCESTRY] = dict(vars(self.others))
        set_record(adata, make_record("fates", seed, {"fates": settings}, **self.details.stored()))
        return adata


def find_fates(
    arm: Arm,
    settings: FatesSettings,
    data: DataSettings,
    runtime: Runtime,
    new_cells: ad.AnnData | None = None,
    clones: sparse.csr_matrix | None = None,
) -> CellFates:
    """`clones` is cells × clones, for the model's cells."""
    arm.require_time_course("fates")
    starts, end = span_of(arm, settings.start, settings.to, new_cells is not None)
    source = arm.course if new_cells is None else new_course(arm, new_cells, starts[0], data)
    given = starting_cells(source, starts, settings, data.encoding)
    cells = _with_labels_of(arm.course, given)
    estimator = make_estimator(arm, settings, end, runtime, clones, _RESAMPLES)
    tell_of(method := estimator.describe(starts, end))
    outcomes = estimator.outcomes(cells, end)
    others = _at_other_noises(estimator, cells, end) if settings.sensitivity else {}

    shown = shown_fates(outcomes.shares, *(one.shares for _, one in others.values()))
    tables = {keys.FATES: outcomes.shares, keys.FATES_ERROR: outcomes.errors}
    tables |= {key: one.shares for key, (_, one) in others.items()}
    pairs = neighbouring_pairs(arm.course, end < starts[0])
    pairs += [(start, end) for start in starts if start in arm.course.snapshot_times]
    paths = estimator.mean_paths(cells, end)
    details = FatesDetails(
        **about_arm(arm).but(noise=estimator.noise).stored() | method.stored(),
        starts=starts,
        end=end,
        samples=outcomes.samples,
        labels=[fate_names(arm.course)[column] for column in shown],
        shares=outcomes.pooled()[shown].tolist(),
    )
    if others:
        details = details.but(sensitivity=[_change(outcomes, *other, shown) for other in others.values()])
    rest = None
    if new_cells is None:
        with silenced():
            rest = other_cells(arm.course, cells.names, starts, end, estimator.population).of_fates(shown)
    return CellFates(
        given,
        {key: table[:, shown] for key, table in tables.items()},
        outcomes.masses,
        transition_table(estimator, pairs, runtime.seed),
        paths | {"coordinates": paths["coordinates"][shown]},
        details,
        rest,
    )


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


def _change(usual: Outcomes, noise: float, other: Outcomes, shown: np.ndarray) -> OtherNoise:
    return OtherNoise(
        noise=noise,
        mean_total_variation=np.abs(other.shares - usual.shares).sum(axis=1).mean() / 2,
        share_with_other_top_fate=(other.shares.argmax(axis=1) != usual.shares.argmax(axis=1)).mean(),
        shares=other.pooled()[shown].tolist(),
    )


def neighbouring_pairs(course: TimeCourse, backward: bool) -> list[tuple[float, float]]:
    return [(end, start) if backward else (start, end) for start, end in pairwise(course.snapshot_times)]


def transitions_between(
    arm: Arm, settings: FatesSettings, runtime: Runtime, clones: sparse.csr_matrix | None = None
) -> pd.DataFrame:
    """From each start to the end, or over each interval if the settings name neither."""
    arm.require_time_course("transitions")
    starts, end = span_of(arm, settings.start, settings.to)
    estimator = make_estimator(arm, settings, end, runtime, clones)
    tell_of(estimator.describe(starts, end))
    pairs = [(start, end) for start in starts]
    if settings.start is None and settings.to is None:
        pairs = neighbouring_pairs(arm.course, backward=False)
    return transition_table(estimator, pairs, runtime.seed)


def transition_table(estimator: Estimator, pairs: list[tuple[float, float]], seed: int) -> pd.DataFrame:
    """For each pair of times and label at `start`, the shares of its descendants (or ancestors) at `end`."""
    course, rng = estimator.course, np.random.default_rng(seed)
    names, codes, found = fate_names(course), course.label_codes, []
    for start, end in dict.fromkeys(pairs):
        if not has_labels_at(course, end):
            continue
        rows = course.rows_at(start)
        groups = {code: rows[codes[rows] == code] for code in np.unique(codes[rows])}
        chosen = np.concatenate(
            [group[subsample(len(group), _CELLS_PER_LABEL, rng)] for group in groups.values()]
        )
        with silenced():
            outcomes = estimator.population(course.take(chosen), end)
        for code, group in groups.items():
            found.append((start, end, names[code], outcomes.pooled(codes[chosen] == code), len(group)))
    shown = shown_fates(np.reshape([shares for *_, shares, _ in found], (-1, len(names))))
    table = [
        (start, end, label, names[fate], shares[fate], count)
        for start, end, label, shares, count in found
        for fate in shown
    ]
    return pd.DataFrame(table, columns=_COLUMNS, index=pd.Index(map(str, range(len(table))), dtype=object))

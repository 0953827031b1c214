"""Remove the differences between batches, and none between times or conditions.

Harmony on all cells would mix every time that a batch favours with the others. Here batches are compared only
within a stratum: the cells of one time and one condition.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gsbcli.config.section import Runtime
from gsbcli.errors import UsageError, import_extra, listing
from gsbcli.log import logger, only_gsb_warnings, warn
from gsbcli.neighbours import subsample
from gsbcli.parallel import thread_count
from gsbcli.progress import track

_FEWEST_CELLS = 10  # of a batch in a stratum, for it to be compared there
_CELLS_FOR_OFFSETS = 1000  # of a batch in a stratum
_ROUNDS = 6
_CELLS_PER_CLUSTER, _MOST_CLUSTERS = 60, 20
_RIDGE = 0.5  # in cells; it leaves at 0 what no group can tell


@dataclass(frozen=True)
class BatchDesign:
    key: str
    batches: pd.Categorical
    strata: np.ndarray  # a code for each cell
    compared: np.ndarray  # strata × batches: whether that batch meets another there
    linked: np.ndarray  # for each batch, a code that it shares with all that it meets, even indirectly


def import_harmony() -> ModuleType:
    return import_extra("harmonypy", "batch", "`batch_key=`")


def strata_of(times: np.ndarray, conditions: pd.Categorical | None) -> np.ndarray:
    """A code for each cell's time and condition."""
    codes = np.unique(times, return_inverse=True)[1]
    pairs = codes if conditions is None else conditions.codes.astype(int) * len(times) + codes
    return np.unique(pairs, return_inverse=True)[1]


def batch_design(
    key: str, batches: pd.Categorical, times: np.ndarray, conditions: pd.Categorical | None
) -> BatchDesign | None:
    """None for a single batch. Refuses batches that cannot be told from time or condition."""
    batches = batches.remove_unused_categories()
    if missing := int(batches.isna().sum()):
        raise UsageError(f"{missing:,} cell(s) have no batch in `batch_key={key!r}`. Give every cell one.")
    if len(batches.categories) == 1:
        warn(f"`batch_key={key!r}` has the one value {batches.categories[0]!r}, so nothing is corrected.")
        return None
    time_codes = np.unique(times, return_inverse=True)[1]
    strata = strata_of(times, conditions)
    compared = _compared(strata, batches.codes)
    if not compared.any():
        what = "condition" if _compared(time_codes, batches.codes).any() else "time"
        where = "time" if what == "time" else "condition, at any one time,"
        raise UsageError(
            f"Batch and {what} are the same thing here: no {where} has {_FEWEST_CELLS} cells from each of "
            f"two batches (`batch_key={key!r}`).\nRemoving the differences between batches would also remove "
            f"those between {what}s. Leave `batch_key=` out."
        )
    count, linked = connected_components(compared.T @ compared)
    if count > 1:
        groups = [f"({listing(batches.categories[linked == code], 4)})" for code in range(count)]
        stratum = "time" if conditions is None else "time and condition"
        warn(
            f"These groups of batches never meet at one {stratum}: "
            f"{', '.join(groups[:6])}{', ...' * (count > 6)}. Batches are corrected within each group. What "
            "differs between the groups cannot be told from biology, and is left in."
        )
    return BatchDesign(key, batches, strata, compared, linked)


def _compared(groups: np.ndarray, batches: np.ndarray) -> np.ndarray:
    enough = _table(groups, batches, batches.max() + 1) >= _FEWEST_CELLS
    return enough & (enough.sum(axis=1, keepdims=True) > 1)


def _table(groups: np.ndarray, batches: np.ndarray, n_batches: int) -> np.ndarray:
    cells = np.bincount(groups * n_batches + batches, minlength=(groups.max() + 1) * n_batches)
    return cells.reshape(-1, n_batches)


def correct_batches(
    coordinates: np.ndarray, design: BatchDesign, runtime: Runtime
) -> tuple[np.ndarray, np.ndarray]:
    """What to add to each cell, and the part of it that is common to each batch (batches × dimensions)."""
    harmony, batches = import_harmony(), design.batches.codes.astype(int)
    compared = np.flatnonzero(design.compared[design.strata, batches])
    strata = [compared[own] for own in pd.Series(compared).groupby(design.strata[compared]).indices.values()]
    # Harmony stalls when batches start far apart, so their offsets go first.
    offsets = _centred(_offsets(coordinates, batches, strata, design, runtime.seed), design)
    centre, moves = coordinates.mean(axis=0), np.zeros_like(coordinates)
    with track("Correcting batches", len(compared)) as show:
        for done, rows in zip(np.cumsum([len(rows) for rows in strata]), strata, strict=True):
            start = coordinates[rows] - centre - offsets[batches[rows]]
            result = harmony.run_harmony(
                start.T,
                {"batch": batches[rows]},
                "batch",
                nclust=int(np.clip(round(len(rows) / 30), 2, 100)),
                verbose=False,
                random_state=runtime.seed % 2**31,
                ncores=thread_count(runtime.threads),
            )
            moves[rows] = result.Z_corr - start
            show(done)
    # Harmony draws each stratum to its own mixture of batches. All must go to the same place instead.
    usual = _batch_effects(moves[compared], design.strata[compared], batches[compared], len(offsets))
    common = _centred(usual - offsets, design)
    shift = common[batches]
    for rows in strata:
        own = moves[rows] - usual[batches[rows]]
        shift[rows] += own - own.mean(axis=0)
    logger.info(f"Corrected {len(offsets)} batches with Harmony, within each time and condition.")
    return shift, common


def _offsets(
    coordinates: np.ndarray, batches: np.ndarray, strata: list[np.ndarray], design: BatchDesign, seed: int
) -> np.ndarray:
    """Batches may differ in their cell types, so later rounds compare only similar cells."""
    rng, n_batches = np.random.default_rng(seed), len(design.linked)
    samples = []
    for rows in strata:
        parts = [rows[batches[rows] == batch] for batch in np.unique(batches[rows])]
        samples.append(
            np.concatenate([part[subsample(len(part), _CELLS_FOR_OFFSETS, rng)] for part in parts])
        )
    rows, offsets = np.concatenate(samples), np.zeros((n_batches, coordinates.shape[1]))
    for number in range(_ROUNDS):
        cells = [coordinates[own] - offsets[batches[own]] for own in samples]
        groups = design.strata[rows]
        if number:
            groups = groups * _MOST_CLUSTERS + np.concatenate([_clusters(own, rng) for own in cells])
        offsets += _batch_effects(np.concatenate(cells), groups, batches[rows], n_batches)
    return offsets


def _clusters(cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    from scipy.cluster.vq import kmeans2

    count = np.clip(len(cells) // _CELLS_PER_CLUSTER, 1, _MOST_CLUSTERS)
    with only_gsb_warnings():  # an empty cluster does no harm
        return kmeans2(cells, cells[subsample(len(cells), count, rng)], minit="matrix")[1]


def _batch_effects(values: np.ndarray, groups: np.ndarray, batches: np.ndarray, n_batches: int) -> np.ndarray:
    """Least squares for: value = its group's level + its batch's effect."""

    def sums(codes: np.ndarray, count: int) -> np.ndarray:
        members = sparse.csr_matrix(
            (np.ones(len(codes)), (codes, np.arange(len(codes)))), (count, len(codes))
        )
        return np.column_stack([members @ column for column in values.T])

    cells = _table(groups, batches, n_batches)
    shares = cells / np.maximum(cells.sum(axis=1, keepdims=True), 1)
    normal = np.diag(cells.sum(axis=0) + _RIDGE) - shares.T @ cells
    return np.linalg.solve(normal, sums(batches, n_batches) - shares.T @ sums(groups, len(cells)))


def _centred(effects: np.ndarray, design: BatchDesign) -> np.ndarray:
    """The average cell of each group of linked batches stays where it is."""
    weights = np.equal.outer(design.linked, design.linked) * np.bincount(design.batches.codes)
    return (effects - weights @ effects / weights.sum(axis=1, keepdims=True)).astype(np.float32)

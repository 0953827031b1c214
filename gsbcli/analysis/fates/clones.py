"""Score fates against what sister cells became, and choose the noise by it."""

from dataclasses import dataclass
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gsbcli.analysis.fates.outcomes import default_samples, simulate_outcomes
from gsbcli.config.analyses import ValidateSettings
from gsbcli.config.fates import FatesSettings
from gsbcli.config.fitting import ModelSettings
from gsbcli.config.runtime import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.log import silenced
from gsbcli.progress import track
from gsbcli.training.fitting import fit_course

NOISES = (0.1, 0.3, 1.0, 3.0, 10.0)
_NO_CLONE = ("", "nan", "na", "none", "null", "<na>", "-1", "-1.0")
_FEWEST_CLONES = 4


def clone_matrix(adata: ad.AnnData, key: str) -> sparse.csr_matrix:
    """Cells × clones, from a column of barcodes or from a matrix in obsm."""
    if key in adata.obs:
        barcodes = adata.obs[key].astype(object).map(str).str.strip()
        rows = np.flatnonzero(~barcodes.str.lower().isin(_NO_CLONE))
        codes, names = pd.factorize(barcodes.iloc[rows])
        return sparse.csr_matrix((np.ones(len(rows)), (rows, codes)), shape=(adata.n_obs, max(len(names), 1)))
    if key not in adata.obsm:
        known = [*adata.obs, *adata.obsm]
        raise UsageError(
            f"`clone_key={key!r}` is in neither obs nor obsm. Found: "
            f"{listing(known, 30)}.{near_match(key, known)}"
        )
    stored = adata.obsm[key]
    matrix = sparse.csr_matrix(
        stored if sparse.issparse(stored) else np.nan_to_num(np.asarray(stored, float))
    )
    if (matrix.data < 0).any():
        raise UsageError(f"`clone_key={key!r}` has negative values. It must mark each cell's clones with 1.")
    return sparse.csr_matrix(matrix > 0, dtype=float)


@dataclass(frozen=True)
class Sisters:
    """Earlier cells that have labelled sisters at the last time."""

    rows: np.ndarray
    fates: np.ndarray  # (cells, labels): the shares among their sisters
    families: np.ndarray  # cells that share a barcode, even through others, have one number
    composition: np.ndarray  # of all cells at the last time

    def brier(self, shares: np.ndarray) -> np.ndarray:
        """For each cell, the mean over its sisters of Σ (share − [the sister has that label])²."""
        return np.asarray((shares**2 - 2 * shares * self.fates).sum(axis=-1) + 1)


def find_sisters(course: TimeCourse, clones: sparse.csr_matrix) -> Sisters:
    if course.labels is None:
        raise UsageError("`clone_key=` scores fates, so it needs labels. Add `label_key=`.")
    end, codes = course.snapshot_times[-1], course.labels.codes
    late = np.flatnonzero((course.times == end) & (codes >= 0))
    indicators = np.eye(len(course.labels.categories))[codes[late]]
    counts = clones @ (clones[late].T @ indicators)
    rows = np.flatnonzero((course.times < end) & (counts.sum(axis=1) > 0))
    families = connected_components(sparse.bmat([[None, clones], [clones.T, None]]), directed=False)[1][rows]
    if len(set(families)) < _FEWEST_CLONES:
        raise GsbError(
            f"Only {len(set(families))} clones have both an earlier cell and a labelled one at time {end:g}; "
            f"at least {_FEWEST_CLONES} are needed. Check `clone_key=`."
        )
    return Sisters(
        rows, counts[rows] / counts[rows].sum(axis=1, keepdims=True), families, indicators.mean(axis=0)
    )


def score_clones(
    course: TimeCourse,
    clones: sparse.csr_matrix,
    settings: ValidateSettings,
    fitting: ModelSettings,
    fates: FatesSettings,
    runtime: Runtime,
) -> dict[str, Any]:
    """The `clones` of a validation file."""
    sisters, noises = find_sisters(course, clones), dict.fromkeys(settings.noises or NOISES)
    samples = fates.samples or default_samples(len(sisters.rows))
    families = np.random.default_rng(runtime.seed).permutation(np.unique(sisters.families))
    choosing = np.isin(sisters.families, families[: len(families) // 2])
    scores = {}
    with track("Scoring clones", len(noises)) as show:
        for noise in noises:
            level = fitting.at_noise(noise).with_all_times()
            with silenced():
                scores[noise] = np.mean(
                    [_brier(course, sisters, samples, level, one) for one in runtime.seeded(settings.seeds)],
                    axis=0,
                )
            show(len(scores))
    control = sisters.brier(sisters.composition)
    best = min(scores, key=lambda noise: scores[noise][choosing].mean())
    gains = (control - scores[best])[~choosing]
    by_clone = pd.Series(gains - gains.mean()).groupby(sisters.families[~choosing]).sum()
    error = float(np.sqrt(np.square(by_clone).sum() * len(by_clone) / (len(by_clone) - 1)) / len(gains))
    comparison = (
        "better than"
        if gains.mean() > 2 * error
        else "worse than"
        if gains.mean() < -2 * error
        else "no better than"
    )
    return {
        "end": course.snapshot_times[-1],
        "n_cells": {"choosing": int(choosing.sum()), "scoring": len(gains)},
        "n_clones": {"choosing": len(families) // 2, "scoring": len(by_clone)},
        "scores": [
            {
                "noise": noise,
                "brier_choosing": float(each[choosing].mean()),
                "brier": float(each[~choosing].mean()),
            }
            for noise, each in scores.items()
        ],
        "recommended_noise": best,
        "brier": float(scores[best][~choosing].mean()),
        "control_brier": float(control[~choosing].mean()),
        "standard_error": error,
        "verdict": f"at noise {best:g}, fates are {comparison} giving every cell the population's "
        "composition",
    }


def _brier(
    course: TimeCourse, sisters: Sisters, samples: int, settings: ModelSettings, runtime: Runtime
) -> np.ndarray:
    model = fit_course(course, settings, runtime)
    cells = model.course.take(sisters.rows)
    return sisters.brier(simulate_outcomes(model, cells, course.snapshot_times[-1], samples, runtime).shares)

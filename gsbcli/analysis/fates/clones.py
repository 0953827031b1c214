"""Score fates against what sister cells became, and choose the noise by it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gsbcli.analysis.fates.barcodes import clone_matrix as clone_matrix
from gsbcli.analysis.fates.by_couplings import CouplingEstimator
from gsbcli.analysis.fates.by_paths import PathEstimator
from gsbcli.analysis.fates.clone_guide import against_composition, find_sisters, if_alive, mean_error
from gsbcli.analysis.fates.estimators import Estimator
from gsbcli.analysis.fates.tables import FateTables
from gsbcli.config.analyses import FatesSettings, ValidateSettings
from gsbcli.config.fitting import ModelSettings
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError
from gsbcli.log import silenced
from gsbcli.progress import track
from gsbcli.training.fitting import fit_course, training_course
from gsbcli.transport.cost import usual_noise
from gsbcli.transport.couplings import couple

NOISES = (0.1, 0.3, 1.0, 3.0, 10.0)


def score_clones(
    course: TimeCourse,
    clones: sparse.csr_matrix,
    settings: ValidateSettings,
    fitting: ModelSettings,
    fates: FatesSettings,
    runtime: Runtime,
) -> dict[str, Any]:
    """The `clones` of a validation file."""
    if course.labels is None:
        raise UsageError("`clone_key=` scores fates, so it needs labels. Add `label_key=`.")
    *starts, end = course.snapshot_times
    sisters = find_sisters(course, clones, starts, end).require_enough(end)
    usual = NOISES if fates.uses_paths else sorted({*NOISES, usual_noise(course.n_dims)})
    noises = list(dict.fromkeys(settings.noises or usual))
    families = np.random.default_rng(runtime.seed).permutation(np.unique(sisters.families))
    choosing = np.isin(sisters.families, families[: len(families) // 2])
    cells, runtimes = course.take(sisters.rows), runtime.seeded(settings.seeds)
    scores = {noise: np.zeros(len(sisters.rows)) for noise in noises}
    with track("Scoring clones", len(noises) * len(runtimes)) as show:
        estimators = (found for one in runtimes for found in _estimators(course, noises, fitting, fates, one))
        for done, (noise, estimator) in enumerate(estimators, 1):
            with silenced():
                shares = estimator.outcomes(cells, end).shares
            scores[noise] += sisters.brier(if_alive(shares)) / len(runtimes)
            show(done)
    control = sisters.brier(sisters.composition)
    best = min(scores, key=lambda noise: scores[noise][choosing].mean())
    gains = (control - scores[best])[~choosing]
    beats, verdict = against_composition(gains, sisters.families[~choosing])
    return {
        "end": end,
        "method": "paths" if fates.uses_paths else "couplings",
        "n_cells": {"choosing": int(choosing.sum()), "scoring": len(gains)},
        "n_clones": {"choosing": len(families) // 2, "scoring": len(families) - len(families) // 2},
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
        "standard_error": mean_error(gains, sisters.families[~choosing]),
        "beats_composition": beats,
        "verdict": f"at noise {best:g}, {verdict}",
    }


def _estimators(
    course: TimeCourse, noises: list[float], fitting: ModelSettings, fates: FatesSettings, runtime: Runtime
) -> Iterator[tuple[float, Estimator]]:
    """Fates as they would be at each noise, without the help of the clones that score them."""
    fitting = fitting.with_all_times()
    if fates.uses_paths:
        for noise in noises:
            with silenced():
                model = fit_course(course, fitting.at_noise(noise), runtime, fates=fates)
            yield noise, PathEstimator(model, fates.samples, runtime)
        return
    with silenced():
        grown = training_course(course, fitting, runtime.seed)
    couplings = couple(
        grown,
        proportions=fates.proportions,
        terminal=fates.terminal,
        seed=runtime.seed,
        threads=runtime.threads,
    )
    for noise in noises:
        yield noise, CouplingEstimator(FateTables(couplings.at_noise(noise)), None, runtime)

"""From cells to a model: moments, prior, and then whatever the trainer learns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gsbcli.bridge.interval import Interval
from gsbcli.config.fitting import FitSettings, GrowthSettings, ModelSettings, ReferenceSettings
from gsbcli.config.runtime import Runtime
from gsbcli.data.course import SnapshotPair, TimeCourse, fingerprint
from gsbcli.errors import UsageError
from gsbcli.growth.estimate import estimate_growth
from gsbcli.io.artifacts.record import make_record
from gsbcli.io.cells import check_snapshots
from gsbcli.log import logger
from gsbcli.model.detours import fit_detours
from gsbcli.model.fitted import Model
from gsbcli.model.mean_path import fit_bends
from gsbcli.model.moments import snapshots_of
from gsbcli.model.prior import intervals_of, read_prior, settings_of_prior
from gsbcli.parallel import in_threads
from gsbcli.training.checkpoint import Checkpoint
from gsbcli.training.from_noise import ends_from_noise, interval_from_noise


def training_times(course: TimeCourse, fit: FitSettings) -> list[float]:
    held_out = [course.snapshot(time, "hold_out") for time in fit.hold_out]
    chosen = [course.snapshot(time, "times") for time in fit.times] or course.snapshot_times
    return sorted(set(chosen) - set(held_out))


def training_course(course: TimeCourse, settings: ModelSettings, seed: int) -> TimeCourse:
    """The cells to fit. Growth is estimated among these alone, so that a held-out time tells nothing."""
    course = course.take(np.isin(course.times, training_times(course, settings.fit)))
    check_snapshots(course, least=1 if settings.fit.from_noise else 2)
    return estimate_growth(course, seed) if settings.growth.estimate else course


def fit_course(
    observed: TimeCourse,
    settings: ModelSettings,
    runtime: Runtime,
    details: Mapping[str, Any] | None = None,
    prior: tuple[Mapping[str, Any], str] | None = None,
    checkpoint: Path | None = None,
    resume: bool = False,
) -> Model:
    course, fit = training_course(observed, settings, runtime.seed), settings.fit
    if fit.from_noise:
        intervals = [interval_from_noise(course, settings)]
    else:
        snapshots = snapshots_of(course, settings.moments)
        intervals = read_prior(*prior, snapshots) if prior else intervals_of(snapshots, settings)
    if prior:
        settings = settings_of_prior(*prior, intervals, settings)
    record = make_record(
        "model",
        runtime.seed,
        dict(settings),
        **(details or {}),
        use_rep=course.rep,
        n_dims=course.n_dims,
        times=course.snapshot_times,
        held_out=[time for time in observed.snapshot_times if time not in course.snapshot_times],
        trainer=fit.trainer,
        from_noise=fit.from_noise,
        gaussian_prior=fit.gaussian_prior,
        reference=intervals[0].reference.name,
        noise=[float(f"{interval.noise:.6g}") for interval in intervals],
        explicit_noise=settings.explicit_noise,
    )
    logger.info(
        f"Fitting {len(course.times):,} cells at {len(course.snapshot_times)} times, in {course.n_dims} "
        f"dimensions of {course.rep}."
    )
    curves = fit_curves(course, range(len(intervals)), fit, runtime)
    if fit.trainer == "none":
        return Model(course, intervals, None, None, record, *curves)
    from gsbcli.training.learning import learn

    def ends(interval: Interval) -> SnapshotPair:
        return (
            ends_from_noise(course, runtime.seed)
            if fit.from_noise
            else course.ends(interval.start, interval.end)
        )

    saver = Checkpoint(checkpoint, record, _fingerprint(course, intervals)) if checkpoint else None
    return Model(course, intervals, *learn(intervals, ends, fit, runtime, saver, resume), record, *curves)


def fit_curves(
    course: TimeCourse, numbers: Sequence[int], fit: FitSettings, runtime: Runtime
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The bends and detours of the intervals `numbers`, which depend on the snapshots around them too."""
    bends = fit_bends(course)[list(numbers)] if fit.curved else np.zeros((len(numbers), 2, course.n_dims))
    if not fit.detours:
        return bends, []
    pieces = zip(numbers, bends, strict=True)
    return bends, list(
        in_threads(lambda one: fit_detours(course, *one, runtime.seed), pieces, runtime.threads)
    )


def refit(model: Model, noise: float, runtime: Runtime) -> Model:
    """The same cells, growth, settings and seed at another noise."""
    reference = ReferenceSettings.model_validate(model.intervals[0].reference.describe())
    same = model.settings.model_copy(update={"reference": reference, "growth": GrowthSettings()})
    settings = same.at_noise(noise).with_all_times()
    return fit_course(model.course, settings, replace(runtime, seed=model.record["seed"]))


def check_settings(settings: ModelSettings, has_prior: bool = False) -> None:
    fit, growth = settings.fit, settings.growth
    if fit.trainer == "score" and not fit.from_noise:
        raise UsageError(
            "`trainer='score'` generates cells from noise and cannot join snapshots. Add `from_noise=True`."
        )
    if fit.trainer == "none" and not fit.gaussian_prior:
        raise UsageError(
            "`trainer='none'` is the Gaussian prior alone, so `gaussian_prior=False` would leave nothing."
        )
    if fit.from_noise and (has_prior or growth.key or growth.gene_sets or growth.estimate):
        raise UsageError(
            "`from_noise=True` starts from a standard Gaussian, so it takes neither `prior=` nor growth."
        )


def _fingerprint(course: TimeCourse, intervals: list[Interval]) -> str:
    # Rounded, because a sum in another order changes the last digits of the moments.
    figures = [
        (
            i.noise,
            i.reference.clock(0.5),
            i.reference.tau(1),
            np.sum(i.reference.zeta(1)),
            i.source.factor[0] @ i.source.factor[0],
        )
        for i in intervals
    ]
    prior = [f"{value:.6g}" for value in np.ravel(figures)]
    return fingerprint(
        [course.coordinates, course.times, course.growth, np.frombuffer(" ".join(prior).encode(), np.uint8)]
    )

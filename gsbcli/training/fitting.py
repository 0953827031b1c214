"""From cells to a model: moments, prior, and then whatever the trainer learns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gsbcli.bridge.gaussian import Gaussian
from gsbcli.bridge.interval import Interval
from gsbcli.config.analyses import FatesSettings
from gsbcli.config.fitting import FitSettings, GrowthSettings, ModelSettings, ReferenceSettings
from gsbcli.config.section import Runtime
from gsbcli.data.course import SnapshotPair, TimeCourse, fingerprint
from gsbcli.data.details import Details
from gsbcli.data.experiment import Arm
from gsbcli.errors import UsageError
from gsbcli.growth.factors import estimate_growth
from gsbcli.io.artifacts.record import make_record
from gsbcli.io.cells import check_snapshots
from gsbcli.log import logger, warn
from gsbcli.model.conversions import Conversions, tell_of_newcomers
from gsbcli.model.curves import fit_bends, fit_detours
from gsbcli.model.fitted import Model
from gsbcli.model.moments import Snapshot, snapshots_of
from gsbcli.model.prior import explicit_reference, intervals_of, read_prior, settings_of_prior
from gsbcli.parallel import in_threads
from gsbcli.training.checkpoint import Checkpoint, predates_lineages
from gsbcli.transport.couplings import couple

_LEAST_NOISE_DRAWS = 20_000
_SONG_BETAS = {"beta_min": 0.1, "beta_max": 20.0}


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
    details: Details | None = None,
    prior: tuple[Mapping[str, Any], str] | None = None,
    checkpoint: Path | None = None,
    resume: bool = False,
    fates: FatesSettings | None = None,
) -> Model:
    """With `fates`, paths keep to the couplings that those settings and `observed.lineage` give."""
    course, fit = training_course(observed, settings, runtime.seed), settings.fit
    if fit.from_noise:
        intervals = [interval_from_noise(course, settings)]
    else:
        snapshots = snapshots_of(course, settings.moments)
        intervals = read_prior(*prior, snapshots) if prior else intervals_of(snapshots, settings)
    if prior:
        settings = settings_of_prior(*prior, intervals, settings)
    record = _record(observed, course, settings, runtime.seed, details, [one.noise for one in intervals])
    record["details"]["reference"] = intervals[0].reference.name
    logger.info(
        f"Fitting {len(course.times):,} cells at {len(course.snapshot_times)} times, in {course.n_dims} "
        f"dimensions of {course.rep}."
    )
    curves = fit_curves(course, range(len(intervals)), fit, runtime)
    if fit.trainer == "none":
        return Model(course, record, intervals, None, None, *curves)
    from gsbcli.training.learning import learn

    conversions, priors = None, intervals
    is_old = resume and checkpoint is not None and predates_lineages(checkpoint)
    if fates is not None and follows_lineage(course, fit) and not is_old:
        conversions = _conversions(Arm(course, record), fates, runtime)
        record["settings"]["fates"] = fates.for_paths(course.lineage)
        record["details"]["no_sampled_ancestor"] = newcomers = conversions.without_ancestor(course)
        tell_of_newcomers(newcomers, -np.inf, np.inf)

    def ends(number: int) -> SnapshotPair:
        if fit.from_noise:
            return ends_from_noise(course, runtime.seed)
        return (
            conversions.reachable(course, number)
            if conversions
            else course.ends(*course.snapshot_times[number : number + 2])
        )

    if conversions:
        priors = [_between(ends(number), one, settings) for number, one in enumerate(intervals)]
    saver = None
    if checkpoint:
        data = _fingerprint(course, priors) + (fingerprint([course.label_codes]) if conversions else "")
        saver = Checkpoint(checkpoint, record, data)
    return Model(
        course, record, intervals, *learn(priors, ends, fit, runtime, saver, resume), *curves, conversions
    )


def follows_lineage(course: TimeCourse, fit: FitSettings) -> bool:
    """The Gaussian bridge alone and the baselines stay as the paper has them."""
    is_gsbflow = fit.trainer in ("matching", "likelihood") and fit.gaussian_prior and not fit.from_noise
    return is_gsbflow and len(course.label_names) > 1


def _conversions(arm: Arm, fates: FatesSettings, runtime: Runtime) -> Conversions:
    couplings = couple(
        arm.course,
        noise=fates.fate_noise or (arm.noise if arm.details.explicit_noise else None),
        proportions=fates.proportions,
        terminal=fates.terminal,
        seed=runtime.seed,
        threads=runtime.threads,
    )
    return Conversions.from_couplings(couplings, runtime.threads)


def _between(ends: SnapshotPair, interval: Interval, settings: ModelSettings) -> Interval:
    """The Gaussian bridge that training starts from: with the interval's reference, but between `ends`."""
    shrink = settings.moments.shrinkage == "ledoit-wolf"
    source = Gaussian.from_cells(ends.source, ends.weights, shrink)
    return replace(
        interval, source=source, target=Gaussian.from_cells(ends.target, ends.target_weights, shrink)
    )


def unfitted(observed: Arm, settings: ModelSettings, seed: int) -> Arm:
    """The cells that a model would hold, and its record. Couplings need no more."""
    course, noises = training_course(observed.course, settings, seed), [settings.noise]
    if settings.reference.fixes_noise():
        noises = [one.noise for one in intervals_of(snapshots_of(course, settings.moments), settings)]
    return Arm(course, _record(observed.course, course, settings.untrained(), seed, observed.details, noises))


def _record(
    observed: TimeCourse,
    course: TimeCourse,
    settings: ModelSettings,
    seed: int,
    read: Details | None,
    noises: list[float],
) -> dict[str, Any]:
    details = (read or Details()).but(
        use_rep=course.rep,
        n_dims=course.n_dims,
        times=course.snapshot_times,
        held_out=[time for time in observed.snapshot_times if time not in course.snapshot_times],
        trainer=settings.fit.trainer,
        from_noise=settings.fit.from_noise,
        gaussian_prior=settings.fit.gaussian_prior,
        reference=settings.reference.name,
        noise=[float(f"{noise:.6g}") for noise in noises],
        explicit_noise=settings.explicit_noise,
    )
    return make_record("model", seed, dict(settings), **details.stored())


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
    fates = FatesSettings().or_as_fitted(model.record) if model.conversions else None
    return fit_course(model.course, settings, replace(runtime, seed=model.record["seed"]), fates=fates)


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


def interval_from_noise(course: TimeCourse, settings: ModelSettings) -> Interval:
    target = Gaussian.from_cells(course.coordinates, shrink=settings.moments.shrinkage == "ledoit-wolf")
    source = Gaussian.standard(course.n_dims)
    if settings.fit.trainer != "score":
        return intervals_of([Snapshot(0.0, 0, source), Snapshot(1.0, len(course.times), target)], settings)[0]
    return Interval(
        0.0,
        1.0,
        source,
        target,
        explicit_reference(_score_reference(course, target, settings), course.n_dims),
    )


def _score_reference(course: TimeCourse, target: Gaussian, settings: ModelSettings) -> ReferenceSettings:
    """Unless it is given, enough noise to drown the data, as Song et al. advise."""
    reference = settings.reference
    if reference.name not in ("ve", "vp", "subvp") and reference.model_fields_set:
        raise UsageError(f"`trainer='score'` takes `reference=` ve, vp or subvp, not {reference.name}.")
    if reference.fixes_noise():
        return reference
    if "noise" in settings.model_fields_set:
        warn("`trainer='score'` needs noise that drowns the data, so `noise=` is not used.")
    if reference.name in ("vp", "subvp"):
        return reference.model_copy(update=_SONG_BETAS | {"scale": target.mean_variance**0.5})
    diameter = 2 * float(np.linalg.norm(course.coordinates, axis=1).max())
    return ReferenceSettings(name="ve", sigma_min=diameter / 1000, sigma_max=diameter)


def ends_from_noise(course: TimeCourse, seed: int) -> SnapshotPair:
    count = max(len(course.times), min(_LEAST_NOISE_DRAWS, 2**24 // course.n_dims))
    return SnapshotPair(
        np.random.default_rng(seed).standard_normal((count, course.n_dims), np.float32), course.coordinates
    )

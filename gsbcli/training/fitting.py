"""From cells to a model: moments, prior, and then whatever the trainer learns."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np

from gsbcli import console
from gsbcli.bridge.interval import Interval
from gsbcli.config.fitting import ReferenceSettings
from gsbcli.config.loading import load_config
from gsbcli.config.schema import Config
from gsbcli.errors import UsageError
from gsbcli.io.cells import check_snapshots, course_of, data_settings
from gsbcli.io.course import Ends, TimeCourse
from gsbcli.io.record import make_record
from gsbcli.model.devices import check_device
from gsbcli.model.fitted import Model
from gsbcli.model.mean_path import fit_bends
from gsbcli.model.moments import snapshots_of
from gsbcli.model.prior import intervals_of, read_prior, settings_of_prior
from gsbcli.preprocessing.growth import estimate_growth, given_growth
from gsbcli.training.checkpoint import Checkpoint, fingerprint
from gsbcli.training.from_noise import ends_from_noise, interval_from_noise

SECTIONS = ("data", "noise", "reference", "growth", "moments", "fit")


def observed_course(adata: ad.AnnData, config: Config) -> TimeCourse:
    """All cells, with the growth that a column or gene sets give them."""
    return given_growth(*course_of(adata, config.data), adata, config)


def training_course(course: TimeCourse, config: Config) -> TimeCourse:
    """The cells to fit. Growth is estimated among these alone, so that a held-out time tells nothing."""
    chosen = [course.snapshot(time, "--times") for time in config.fit.times]
    course = course.without(config.fit.hold_out)
    course = course.take(np.isin(course.times, chosen)) if chosen else course
    check_snapshots(course, least=1 if config.fit.from_noise else 2)
    return estimate_growth(course, config.seed) if config.growth.estimate else course


def fit_cells(
    adata: ad.AnnData,
    config: Config,
    prior: tuple[Mapping[str, Any], str] | None = None,
    checkpoint: Path | None = None,
    resume: bool = False,
) -> Model:
    """`prior` is a prior artifact and its name."""
    check_settings(config, prior is not None)
    settings = data_settings(adata, config.data)
    found = {"label_key": settings.label_key, "time_key": settings.time_key}
    return fit_course(observed_course(adata, config), config, found, prior, checkpoint, resume)


def fit_course(
    observed: TimeCourse,
    config: Config,
    details: Mapping[str, Any] | None = None,
    prior: tuple[Mapping[str, Any], str] | None = None,
    checkpoint: Path | None = None,
    resume: bool = False,
) -> Model:
    course, fit = training_course(observed, config), config.fit
    if fit.from_noise:
        intervals = [interval_from_noise(course, config)]
    else:
        snapshots = snapshots_of(course, config)
        intervals = read_prior(*prior, snapshots) if prior else intervals_of(snapshots, config)
    if prior:
        config = settings_of_prior(*prior, intervals, config)
    record = make_record(
        "model",
        config,
        SECTIONS,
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
    )
    console.info(
        f"Fitting {len(course.times):,} cells at {len(course.snapshot_times)} times, in {course.n_dims} "
        f"dimensions of {course.rep}."
    )
    bends = fit_bends(course) if fit.curved else np.zeros((len(intervals), 2, course.n_dims))
    if fit.trainer == "none":
        return Model(course, intervals, None, None, record, bends)
    from gsbcli.training.learning import learn

    def ends(interval: Interval) -> Ends:
        return (
            ends_from_noise(course, config.seed)
            if fit.from_noise
            else course.ends(interval.start, interval.end)
        )

    saver = Checkpoint(checkpoint, record, _fingerprint(course, intervals)) if checkpoint else None
    return Model(course, intervals, *learn(intervals, ends, config, saver, resume), record, bends)


def refit(model: Model, noise: float, config: Config) -> Model:
    """The same cells, growth and settings at another noise. Only where it runs comes from `config`."""
    stored = model.record["settings"]
    reference = ReferenceSettings.model_validate(model.intervals[0].reference.describe()).without_noise()
    settings = stored | {"noise": noise, "reference": reference.model_dump(exclude_none=True), "growth": {}}
    settings["fit"] = stored["fit"] | {"hold_out": [], "times": []}
    return fit_course(
        model.course, load_config(settings, {"device": config.device, "threads": config.threads})
    )


def check_settings(config: Config, has_prior: bool = False) -> None:
    check_device(config.device)
    fit, growth = config.fit, config.growth
    if fit.trainer == "score" and not fit.from_noise:
        raise UsageError(
            "--trainer score generates cells from noise and cannot join snapshots. Add --from-noise."
        )
    if fit.trainer == "none" and not fit.gaussian_prior:
        raise UsageError(
            "--trainer none is the Gaussian prior alone, so --no-gaussian-prior would leave nothing."
        )
    if fit.from_noise and (has_prior or growth.key or growth.gene_sets or growth.estimate):
        raise UsageError(
            "--from-noise starts from a standard Gaussian, so it takes neither --prior nor growth."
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

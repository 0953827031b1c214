"""The two ways to find fates, which of them the settings ask for, and between which times."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from gsbcli.analysis.fates.by_couplings import CouplingEstimator
from gsbcli.analysis.fates.by_paths import PathEstimator
from gsbcli.analysis.fates.clone_guide import CloneGuide
from gsbcli.analysis.fates.firmness import UNTESTED
from gsbcli.analysis.fates.outcomes import Outcomes, has_labels_at
from gsbcli.analysis.fates.tables import FateTables
from gsbcli.analysis.prediction.starting_cells import start_time
from gsbcli.config.analyses import FatesSettings
from gsbcli.config.fitting import DEFAULT_NOISE
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import FateMethod
from gsbcli.data.experiment import Arm
from gsbcli.errors import GsbError, UsageError
from gsbcli.log import logger, warn
from gsbcli.model.fitted import Model
from gsbcli.transport.couplings import Couplings, couple


class Estimator(Protocol):
    @property
    def course(self) -> TimeCourse: ...

    @property
    def noise(self) -> float: ...

    def describe(self, starts: list[float], end: float) -> FateMethod:
        """What a result records of the method."""

    def at_noise(self, noise: float) -> "Estimator": ...

    def outcomes(self, cells: TimeCourse, end: float) -> Outcomes:
        """Each cell's fates at `end`, or its origins if that is earlier."""

    def population(self, cells: TimeCourse, end: float) -> Outcomes:
        """Cheaper `outcomes`, which are good only when pooled."""

    def moved(self, cells: TimeCourse, coordinates: np.ndarray) -> TimeCourse:
        """Cells of one snapshot, put elsewhere in the embedding."""

    def mean_paths(self, cells: TimeCourse, end: float) -> dict[str, Any]:
        """`times`, and the mean `coordinates` (fates, times, dimensions) on the way to each; NaN if none."""


def make_estimator(
    arm: Arm,
    settings: FatesSettings,
    end: float,
    runtime: Runtime,
    clones: sparse.csr_matrix | None = None,
    resamples: int = 0,
) -> Estimator:
    """`clones` is cells × clones, for the model's cells."""
    if needs_paths(arm.course, settings, end):
        if not settings.uses_paths:
            logger.info("Couplings end only at snapshots, so fates at a time between two are simulated.")
        assert isinstance(arm, Model), "the API fits the cells of which paths are asked"
        return PathEstimator(arm, settings.samples, runtime)
    tables = FateTables(couplings_of(arm, settings, runtime, resamples))
    return CouplingEstimator(
        tables, None if clones is None else CloneGuide(tables, clones, runtime.seed), runtime
    )


def needs_paths(course: TimeCourse, settings: FatesSettings, end: float) -> bool:
    """Refuses settings that the method would have to ignore."""
    between, asked = end not in course.snapshot_times, settings.coupling_arguments()
    if between and not settings.uses_paths and (asked or settings.method):
        raise UsageError(
            f"Couplings end only at a time with cells, and `to={end:g}` is between two. "
            f"Give such a time, or leave out `{(asked or ['method'])[0]}=` to simulate paths."
        )
    if settings.uses_paths and asked:
        raise UsageError(
            f"`{asked[0]}=` is for couplings, but `method='paths'` or `samples=` asks for simulated paths. "
            "Leave out one or the other."
        )
    return settings.uses_paths or between


def couplings_of(arm: Arm, settings: FatesSettings, runtime: Runtime, resamples: int = 0) -> Couplings:
    """The solved couplings of an arm's cells."""
    if settings.samples:
        warn("`samples=` is not used, since `method='couplings'` simulates no paths.")
    settings, explicit = settings.or_as_fitted(arm.record), arm.details.explicit_noise
    explicit = arm.noise != DEFAULT_NOISE if explicit is None else explicit
    couplings = couple(
        arm.course,
        noise=settings.fate_noise or (arm.noise if explicit else None),
        proportions=settings.proportions,
        terminal=settings.terminal,
        seed=runtime.seed,
        threads=runtime.threads,
    ).solve(runtime.threads)
    return couplings.resampled(resamples).solve(runtime.threads) if resamples else couplings


def tell_of(method: FateMethod) -> None:
    """Say what an estimator chose and doubts, with a poor verdict of the clones first."""
    if method.clones and not method.clones.beats_composition:
        warn(method.clones.verdict)
    if method.proportions_reason:
        logger.info(method.proportions_reason)
    for message in method.warnings:
        warn(message)
    if not method.clones:
        logger.info(UNTESTED)


def end_time(arm: Arm, asked: float | None) -> float:
    return arm.course.snapshot_times[-1] if asked is None else arm.within_range(asked, "to")


def span_of(
    arm: Arm, start: float | str | None, end: float | None, new_cells: bool = False
) -> tuple[list[float], float]:
    """The starting times and the end. New cells may start between snapshots."""
    if arm.course.labels is None:
        raise UsageError(
            "Fates need cell labels, and there are none. Give `label_key=` where the cells are read; "
            "`gsbcli.annotate` can make labels."
        )
    times, end = arm.course.snapshot_times, end_time(arm, end)
    if not has_labels_at(arm.course, end):
        raise GsbError(f"No cell at time {end:g} has a label, so there is nothing to end in. Check `to=`.")
    if isinstance(start, str):
        if new_cells:
            raise UsageError("New `cells=` all start at one time, so give `start=` that time.")
        return [time for time in times if time < end] or times[1:], end
    first = arm.within_range(start, "start") if new_cells and start is not None else start_time(arm, start)
    if first == end:
        raise UsageError(
            f"`start=` and `to=` are both {end:g}. Give a later `to=` for fates, or an earlier "
            "one for origins."
        )
    return [first], end

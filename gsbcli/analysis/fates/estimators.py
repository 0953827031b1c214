"""The two ways to find fates, and which of them the settings ask for."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from gsbcli.analysis.fates.by_couplings import CouplingEstimator
from gsbcli.analysis.fates.by_paths import PathEstimator
from gsbcli.analysis.fates.clone_guide import CloneGuide
from gsbcli.analysis.fates.outcomes import Outcomes
from gsbcli.analysis.fates.tables import FateTables
from gsbcli.config.fates import FatesSettings
from gsbcli.config.fitting import DEFAULT_NOISE
from gsbcli.config.runtime import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError
from gsbcli.log import logger, warn
from gsbcli.model.fitted import Model
from gsbcli.transport.couplings import Couplings, couple


class Estimator(Protocol):
    @property
    def course(self) -> TimeCourse: ...

    @property
    def noise(self) -> float: ...

    def describe(self, starts: list[float], end: float) -> dict[str, Any]:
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
    model: Model,
    settings: FatesSettings,
    end: float,
    runtime: Runtime,
    clones: sparse.csr_matrix | None = None,
    resamples: int = 0,
) -> Estimator:
    """`clones` is cells × clones, for the model's cells."""
    if needs_paths(model.course, settings, end):
        if not settings.uses_paths:
            logger.info("Couplings end only at snapshots, so fates at a time between two are simulated.")
        return PathEstimator(model, settings.samples, runtime)
    tables = FateTables(couplings_of(model, settings, runtime, resamples))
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


def couplings_of(model: Model, settings: FatesSettings, runtime: Runtime, resamples: int = 0) -> Couplings:
    """The solved couplings of a model's cells."""
    if settings.samples:
        warn("`samples=` is not used, since `method='couplings'` simulates no paths.")
    # Models of format 1 do not say whether their noise was chosen.
    explicit = model.details.get("explicit_noise", model.noise != DEFAULT_NOISE)
    couplings = couple(
        model.course,
        noise=settings.fate_noise or (model.noise if explicit else None),
        proportions=settings.proportions,
        terminal=settings.terminal,
        seed=runtime.seed,
        threads=runtime.threads,
    ).solve(runtime.threads)
    return couplings.resampled(resamples).solve(runtime.threads) if resamples else couplings


def announce(details: dict[str, Any]) -> None:
    """Say what an estimator chose and doubts, with a poor verdict of the clones first."""
    if "clones" in details and not details["clones"]["beats_composition"]:
        warn(details["clones"]["verdict"])
    if "proportions_reason" in details:
        logger.info(details["proportions_reason"])
    for message in details.get("warnings", ()):
        warn(message)

"""The single interval of a generative model: from a standard Gaussian to the cells."""

import numpy as np

from gsbcli.bridge.gaussian import Gaussian
from gsbcli.bridge.interval import Interval
from gsbcli.config.fitting import ModelSettings, ReferenceSettings
from gsbcli.data.course import SnapshotPair, TimeCourse
from gsbcli.errors import UsageError
from gsbcli.log import warn
from gsbcli.model.calibration import explicit_reference
from gsbcli.model.moments import Snapshot
from gsbcli.model.prior import intervals_of

_LEAST_NOISE_DRAWS = 20_000
_SONG_BETAS = {"beta_min": 0.1, "beta_max": 20.0}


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

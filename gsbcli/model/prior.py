"""The reference and the Gaussian bridge of every interval, and the prior artifact."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gsbcli.bridge.gaussian import Gaussian, bures_wasserstein_distance
from gsbcli.bridge.interval import Interval
from gsbcli.bridge.references import REFERENCES, Reference
from gsbcli.config.fitting import DEFAULT_NOISE, ModelSettings, ReferenceSettings
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io.artifacts.record import make_record
from gsbcli.log import warn
from gsbcli.model.moments import Snapshot, check_yaml_size, describe_snapshot, read_snapshots

_FIXED_BY_PRIOR = ("noise", "reference", "moments")
_SIGMA_MAX_OVER_MIN = 4.0
_BETA_MAX_OVER_MIN = 40.0


def intervals_of(snapshots: list[Snapshot], settings: ModelSettings) -> list[Interval]:
    if settings.reference.fixes_noise() and "noise" in settings.model_fields_set:
        warn("The reference's own parameters set the noise, so `noise` in the config is not used.")
    intervals = []
    for first, second in pairwise(snapshots):
        variance = (first.source.mean_variance + second.observed.mean_variance) / 2
        size = max(np.square(first.source.mean).max(), np.square(second.observed.mean).max())
        if variance <= 1e-26 * size:
            raise GsbError(
                f"The cells at times {first.time:g} and {second.time:g} do not vary at all. Check `use_rep=`."
            )
        reference = make_reference(settings.reference, settings.noise, variance, len(first.source.mean))
        intervals.append(Interval(first.time, second.time, first.source, second.observed, reference))
    return intervals


def make_prior(snapshots: list[Snapshot], settings: ModelSettings, seed: int) -> dict[str, Any]:
    check_yaml_size(len(snapshots[0].observed.mean), sum(2 + bool(one.grown) for one in snapshots))
    intervals = [
        {
            "start": interval.start,
            "end": interval.end,
            "reference": interval.reference.describe(),
            "noise": interval.noise,
            "sigma_star_squared": interval.sigma_star_squared,
            "bures_wasserstein_distance": bures_wasserstein_distance(interval.source, interval.target),
            "cross_covariance": interval.cross_covariance.tolist(),
        }
        for interval in intervals_of(snapshots, settings)
    ]
    return {
        "reference": settings.reference.model_dump(exclude_none=True),
        "intervals": intervals,
        "snapshots": [describe_snapshot(snapshot) for snapshot in snapshots],
        keys.RECORD: make_record(
            "prior",
            seed,
            {key: getattr(settings, key) for key in _FIXED_BY_PRIOR},
            explicit_noise=settings.explicit_noise,
        ),
    }


def read_reference(described: Mapping[str, Any], n_dims: int) -> Reference:
    return explicit_reference(ReferenceSettings.model_validate(dict(described)), n_dims)


def read_prior(content: Mapping[str, Any], name: str, expected: list[Snapshot]) -> list[Interval]:
    """The intervals of a prior artifact, which must have been made from the cells behind `expected`."""
    snapshots = read_snapshots(content, name)
    if difference := _difference(snapshots, expected):
        raise GsbError(
            f"The prior {name} does not match the cells: {difference}.\n"
            "Make it again from these cells with the same settings, or leave out `prior=`."
        )
    n_dims = len(snapshots[0].observed.mean)
    try:
        intervals = [
            Interval(a.time, b.time, a.source, b.observed, read_reference(entry["reference"], n_dims))
            for entry, (a, b) in zip(content["intervals"], pairwise(snapshots), strict=True)
        ]
        for entry, interval in zip(content["intervals"], intervals, strict=True):
            for key in ("start", "end", "noise", "sigma_star_squared"):
                if not np.isclose(entry[key], getattr(interval, key), rtol=1e-6, atol=0):
                    raise ValueError(
                        f"{key} {entry[key]} does not follow from the reference and the snapshots"
                    )
        return intervals
    except (KeyError, TypeError, ValueError) as error:
        raise GsbError(
            f"{name} is damaged: its intervals cannot be read ({error}). Make it again."
        ) from error


def settings_of_prior(
    content: Mapping[str, Any], name: str, intervals: list[Interval], settings: ModelSettings
) -> ModelSettings:
    """A prior fixes the reference, the noise and the shrinkage, so asking for others is a mistake."""
    found, given = intervals[0], settings.model_fields_set
    other_noise = (
        "noise" in given
        and not settings.reference.fixes_noise()
        and not np.isclose(settings.noise, found.noise)
    )
    own = found.reference.describe()
    other_reference = any(
        own.get(key) != value
        for key, value in settings.reference.model_dump(
            exclude_unset=True, exclude_none=True, exclude={"shift"}
        ).items()
    )
    if other_noise or other_reference:
        raise UsageError(
            f"The prior {name} has the {found.reference.name} reference at noise {found.noise:.3g}, but "
            "`reference=`, `noise=` or the config asks for another. "
            "Give those to `gsbcli.prior`, or leave out `prior=`."
        )
    stored = content[keys.RECORD]["settings"]
    if settings.moments.model_fields_set and settings.moments.shrinkage != stored["moments"]["shrinkage"]:
        raise UsageError(
            f"The prior {name} has another `shrinkage=`. Give it to `gsbcli.moments`, or leave out `prior=`."
        )
    fixed = ModelSettings.model_validate({key: stored[key] for key in _FIXED_BY_PRIOR})
    chosen = content[keys.RECORD]["details"].get("explicit_noise", fixed.noise != DEFAULT_NOISE)
    taken = [key for key in _FIXED_BY_PRIOR if chosen or key != "noise"]
    return settings.model_copy(update={key: getattr(fixed, key) for key in taken})


def _difference(found: list[Snapshot], expected: list[Snapshot]) -> str | None:
    times, wanted = [one.time for one in found], [one.time for one in expected]
    if times != wanted:
        return f"it has the times {listing(times)}, and the cells to fit have {listing(wanted)}"
    sizes = len(found[0].observed.mean), len(expected[0].observed.mean)
    if sizes[0] != sizes[1]:
        return f"it has {sizes[0]} dimensions, and the cells have {sizes[1]}"
    for ours, theirs in zip(found, expected, strict=True):
        if ours.n_cells != theirs.n_cells:
            return f"at time {ours.time:g} it has {ours.n_cells:,} cells, not {theirs.n_cells:,}"
        if not _alike(ours.observed, theirs.observed):
            return f"its moments at time {ours.time:g} are those of other coordinates"
        if not _alike(ours.source, theirs.source):
            return f"at time {ours.time:g} it assumes other growth"
    return None


def _alike(first: Gaussian, second: Gaussian) -> bool:
    """By mean and total variance, which shrinkage leaves alone."""
    gap = np.abs(first.mean - second.mean).max() + abs(first.mean_variance**0.5 - second.mean_variance**0.5)
    return bool(gap <= 1e-4 * second.mean_variance**0.5 + 1e-12 * np.abs(second.mean).max())


def explicit_reference(settings: ReferenceSettings, n_dims: int) -> Reference:
    """The reference of settings that fix their own noise."""
    parameters = settings.parameters()
    if "sigma_max" in parameters:
        parameters.setdefault("sigma_min", parameters["sigma_max"] / _SIGMA_MAX_OVER_MIN)
    if "beta_max" in parameters:
        parameters.setdefault("beta_min", parameters["beta_max"] / _BETA_MAX_OVER_MIN)
    if "shift" in parameters:
        parameters["shift"] = _checked_shift(parameters["shift"], settings.name, n_dims)
    return REFERENCES[settings.name](**parameters)


def make_reference(settings: ReferenceSettings, noise: float, variance: float, n_dims: int) -> Reference:
    """Unless the settings fix it, s² is `noise` times `variance`, the mean variance per coordinate."""
    if settings.fixes_noise():
        return explicit_reference(settings, n_dims)
    if settings.name in ("vp", "subvp"):
        # β follows from the noise and `scale` from the data, so that rescaling the data leaves τ alone.
        integral = np.log1p(noise) if settings.name == "vp" else 2 * np.arcsinh(np.sqrt(noise) / 2)
        beta_max = float(2 * integral / (1 + 1 / _BETA_MAX_OVER_MIN))
        chosen = {"beta_max": beta_max, "scale": float(np.sqrt(variance))}
        return explicit_reference(settings.model_copy(update=chosen), n_dims)
    amplitudes = ("sigma_max", "sigma_min") if settings.name == "ve" else ("volatility",)
    unit = explicit_reference(settings.model_copy(update={amplitudes[0]: 1.0}), n_dims)
    factor = float(np.sqrt(noise * variance / unit.variance(1.0)))
    return replace(unit, **{name: factor * getattr(unit, name) for name in amplitudes})


def _checked_shift(shift: list, name: str, n_dims: int) -> list:
    nested = bool(shift) and isinstance(shift[0], list)
    rows = shift if nested else [shift]
    if (nested and name == "ou") or any(len(row) != n_dims for row in rows):
        wanted = "one vector" if name == "ou" else "a list of vectors"
        raise UsageError(
            f"reference.shift of {name} must be {wanted} of {n_dims} numbers, one for each dimension; "
            f"found {len(rows)} of {len(rows[0])}."
        )
    return rows if name == "bdt" else shift

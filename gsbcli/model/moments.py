"""Each snapshot's mean and covariance, how near to Gaussian it is, and the moments artifact."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gsbcli import limits
from gsbcli.bridge.gaussian import Gaussian
from gsbcli.config.fitting import ModelSettings, MomentsSettings
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.record import make_record
from gsbcli.neighbours import subsample

_MOST_CELLS = 50_000


@dataclass(frozen=True)
class Snapshot:
    time: float
    n_cells: int
    observed: Gaussian
    grown: Gaussian | None = None  # weighted by growth up to the next snapshot, which the bridge starts from

    @property
    def source(self) -> Gaussian:
        return self.grown or self.observed


def snapshots_of(course: TimeCourse, settings: MomentsSettings) -> list[Snapshot]:
    shrink = settings.shrinkage == "ledoit-wolf"
    times, snapshots = course.snapshot_times, []
    for time, following in zip(times, [*times[1:], None], strict=True):
        cells = course.at(time)
        weights = None if following is None else course.weights_at(time, following - time)
        grown = None if weights is None else Gaussian.from_cells(cells, weights, shrink)
        snapshots.append(Snapshot(time, len(cells), Gaussian.from_cells(cells, None, shrink), grown))
    return snapshots


def check_yaml_size(n_dims: int, n_matrices: int) -> None:
    advice = "Use fewer dimensions (`n_dims=`), or go straight to `gsbcli.fit`, which has no such limit."
    if n_dims > limits.YAML_DIMENSIONS:
        raise GsbError(
            f"{n_dims:,} dimensions are past the limit of {limits.YAML_DIMENSIONS} for a YAML file. {advice}"
        )
    if (values := n_matrices * n_dims * (n_dims + 10)) > limits.YAML_ARTIFACT_VALUES:
        raise GsbError(
            f"{values:,} values are past the limit of {limits.YAML_ARTIFACT_VALUES:,} for a YAML file. "
            f"{advice}"
        )


def describe_snapshot(snapshot: Snapshot) -> dict[str, Any]:
    def moments(gaussian: Gaussian) -> dict[str, Any]:
        return {"mean": gaussian.mean.tolist(), "covariance": gaussian.covariance.tolist()}

    grown = {"grown": moments(snapshot.grown)} if snapshot.grown else {}
    return {"time": snapshot.time, "n_cells": snapshot.n_cells} | moments(snapshot.observed) | grown


def read_snapshots(content: Mapping[str, Any], name: str) -> list[Snapshot]:
    try:
        snapshots = [
            Snapshot(
                float(entry["time"]),
                int(entry["n_cells"]),
                _read_gaussian(entry),
                _read_gaussian(entry["grown"]) if "grown" in entry else None,
            )
            for entry in content["snapshots"]
        ]
    except KeyError as error:
        raise GsbError(f"{name} is damaged: it lacks {error}. Make it again.") from error
    except (TypeError, ValueError) as error:
        raise GsbError(f"{name} is damaged: {error}. Make it again.") from error
    sizes = {len(gaussian.mean) for one in snapshots for gaussian in (one.observed, one.source)}
    if (
        len(snapshots) < 2
        or len(sizes) > 1
        or not all(0 < gap < np.inf for gap in np.diff([one.time for one in snapshots]))
    ):
        raise GsbError(f"{name} must hold two or more snapshots of one dimension, in rising order of time.")
    return snapshots


def _read_gaussian(entry: Mapping[str, Any]) -> Gaussian:
    n_dims = len(entry["mean"])
    check_yaml_size(n_dims, 1)
    mean, covariance = np.array(entry["mean"], dtype=float), np.array(entry["covariance"], dtype=float)
    if not n_dims or mean.shape != (n_dims,) or covariance.shape != (n_dims, n_dims):
        raise ValueError(f"a mean of shape {mean.shape} comes with a covariance of shape {covariance.shape}")
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise ValueError("its moments hold NaN or infinite values")
    try:
        return Gaussian.from_covariance(mean, covariance)
    except GsbError as error:
        raise ValueError(
            f"the covariance at time {entry.get('time', '?')} is not symmetric and positive semi-definite"
        ) from error


def make_moments(
    course: TimeCourse, snapshots: list[Snapshot], settings: ModelSettings, seed: int
) -> dict[str, Any]:
    check_yaml_size(course.n_dims, len(snapshots) * (1 if course.growth is None else 2))
    described = [
        describe_snapshot(one) | {"normality": normality(course.at(one.time), seed)} for one in snapshots
    ]
    sections = {"growth": settings.growth, "data": settings.data, "moments": settings.moments}
    record = make_record("moments", seed, sections, use_rep=course.rep, n_dims=course.n_dims)
    return {"snapshots": described, keys.RECORD: record}


def normality(cells: np.ndarray, seed: int) -> dict[str, Any]:
    """For each component: the Kolmogorov-Smirnov distance from its fitted curve, and the shape's moments."""
    cells = cells[subsample(len(cells), _MOST_CELLS, np.random.default_rng(seed))].astype(float)
    n, varies = len(cells), np.ptp(cells, axis=0) > 0
    z = np.sort((cells - cells.mean(axis=0)) / np.where(varies, cells.std(axis=0), 1), axis=0)
    distance = np.abs(special.ndtr(z) - (np.arange(n)[:, None] + 0.5) / n).max(axis=0) + 0.5 / n
    figures = {
        "ks_distance": distance,
        "skewness": (z**3).mean(axis=0),
        "excess_kurtosis": (z**4).mean(axis=0) - 3,
    }
    listed = {name: np.where(varies, values, 0).round(4).tolist() for name, values in figures.items()}
    # Lilliefors' 5% bound: a true Gaussian sample of this size rarely lies further from its fitted curve.
    return listed | {"ks_chance": round(0.886 / n**0.5, 4)}

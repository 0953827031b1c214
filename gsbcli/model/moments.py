"""Each snapshot's mean and covariance, and the moments artifact."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsbcli import limits
from gsbcli.bridge.gaussian import Gaussian
from gsbcli.config.fitting import MomentsSettings
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError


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

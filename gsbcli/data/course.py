"""A time course as the model sees it: coordinates, times, labels and growth, one row for each cell."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gsbcli.data.lineage import Lineage
from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError, listing


@dataclass(frozen=True)
class SnapshotPair:
    """The cells at both ends of an interval, and the weights that growth gives the first."""

    source: np.ndarray
    target: np.ndarray
    weights: np.ndarray | None = None
    target_weights: np.ndarray | None = None  # where paths need not meet the observed shares


@dataclass(frozen=True)
class TimeCourse:
    names: pd.Index
    coordinates: np.ndarray  # (cells, dimensions)
    times: np.ndarray
    rep: str
    labels: pd.Categorical | None = None
    growth: np.ndarray | None = None  # the factor by which a cell multiplies in one unit of time
    projection: Projection | None = None
    replicates: pd.Categorical | None = None
    map_key: str | None = None  # of the user's map in obsm, such as a UMAP
    map_points: np.ndarray | None = None  # (cells, 2)
    lineage: Lineage | None = None  # of the whole experiment

    @cached_property
    def snapshot_times(self) -> list[float]:
        return sorted(pd.unique(self.times).tolist())

    @cached_property
    def label_codes(self) -> np.ndarray:
        """Each cell's place among the `label_names`. Unlabelled cells have the one after the last."""
        if self.labels is None:
            return np.zeros(len(self.times), int)
        return np.where(self.labels.codes < 0, len(self.labels.categories), self.labels.codes.astype(int))

    @property
    def label_names(self) -> list[str]:
        return [] if self.labels is None else list(self.labels.categories)

    @property
    def n_dims(self) -> int:
        return int(self.coordinates.shape[1])

    @property
    def embeddings(self) -> dict[str, np.ndarray]:
        """A copy, as obsm has them."""
        own = {self.rep: self.coordinates.copy()}
        return own if self.map_points is None else own | {str(self.map_key): self.map_points.copy()}

    @cached_property
    def mark(self) -> tuple[str, ...]:
        """Equal for the same cells, times, labels and growth."""
        return fingerprint([self.coordinates, self.times, self.label_codes, self.growth]), *self.label_names

    def rows_at(self, time: float) -> np.ndarray:
        return np.flatnonzero(self.times == time)

    def at(self, time: float) -> np.ndarray:
        return self.coordinates[self.times == time]

    def weights_at(self, time: float, duration: float) -> np.ndarray | None:
        """What each cell of a snapshot has grown to after `duration`, up to a common factor."""
        if self.growth is None:
            return None
        logs = duration * np.log(self.growth[self.times == time].clip(min=1e-300))
        return np.exp(logs - logs.max())

    def ends(self, start: float, end: float) -> SnapshotPair:
        return SnapshotPair(self.at(start), self.at(end), self.weights_at(start, end - start))

    def take(self, rows: np.ndarray) -> "TimeCourse":
        if rows.dtype == bool and rows.all():
            return self
        parts = ("names", "coordinates", "times", "labels", "growth", "replicates", "map_points")
        return replace(self, **{p: getattr(self, p)[rows] for p in parts if getattr(self, p) is not None})

    def snapshot(self, time: float, argument: str) -> float:
        """The observed time that the user means by `time`."""
        if (found := matching_time(time, self.snapshot_times)) is None:
            raise UsageError(
                f"`{argument}={time:.12g}` is not a time with cells. "
                f"They are: {listing(self.snapshot_times)}."
            )
        return found

    def without(self, times: tuple[float, ...]) -> "TimeCourse":
        return self.take(~np.isin(self.times, [self.snapshot(time, "hold_out") for time in times]))


def matching_time(time: float, times: list[float]) -> float | None:
    """Times kept in single precision, or printed to six figures, differ a little from what is typed."""
    nearest = min(times, key=lambda known: abs(known - time))
    gap = min(np.diff(sorted(times)), default=np.inf)
    return nearest if abs(nearest - time) <= min(5e-6 * abs(nearest), 1e-3 * gap) else None


def fingerprint(arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None:
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()

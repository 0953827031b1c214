"""The fitted model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gsbcli.bridge.gaussian import Gaussian
from gsbcli.bridge.interval import Interval
from gsbcli.config.fitting import ModelSettings
from gsbcli.data.course import TimeCourse
from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError
from gsbcli.model.drift_basis import DriftBasis
from gsbcli.model.moments import Snapshot


@dataclass(frozen=True)
class DriftNetworks:
    """Networks for each interval, forward then backward. The score baseline has one network and no bases."""

    width: int
    depth: int
    weights: np.ndarray  # (intervals, directions, size)
    bases: list[list[DriftBasis]]


@dataclass(frozen=True)
class Model:
    course: TimeCourse
    intervals: list[Interval]
    networks: DriftNetworks | None
    history: pd.DataFrame | None
    record: dict[str, Any]
    bends: np.ndarray  # see mean_path
    detours: Sequence[np.ndarray] = ()  # one for each interval, or none; see detours

    @property
    def details(self) -> dict[str, Any]:
        return dict(self.record["details"])

    @property
    def noise(self) -> float:
        """The mean over intervals. They differ only where a reference has explicit parameters."""
        return float(f"{np.mean([interval.noise for interval in self.intervals]):.6g}")

    @property
    def settings(self) -> ModelSettings:
        stored = self.record["settings"]
        return ModelSettings.model_validate({key: stored[key] for key in ModelSettings.model_fields})

    def snapshots(self) -> list[Snapshot]:
        """The moments that the intervals were made from."""
        course, shrink = self.course, self.settings.moments.shrinkage == "ledoit-wolf"
        sources, times = [interval.source for interval in self.intervals], course.snapshot_times
        grown = [None] * len(times) if course.growth is None else [*sources, None]
        first = (
            sources[0] if course.growth is None else Gaussian.from_cells(course.at(times[0]), None, shrink)
        )
        observed = [first, *(interval.target for interval in self.intervals)]
        return [
            Snapshot(time, len(course.rows_at(time)), own, weighted)
            for time, own, weighted in zip(times, observed, grown, strict=True)
        ]

    def require_time_course(self, function: str) -> None:
        if self.details["from_noise"]:
            raise UsageError(
                f"This model was fitted with `from_noise=True`, so `gsbcli.{function}` does not apply. "
                "Use `gsbcli.generate`."
            )

    def require_labels(self) -> pd.Categorical:
        if self.course.labels is None:
            raise UsageError(
                "This model has no cell labels. Fit it with `label_key=`; `gsbcli.annotate` can make labels."
            )
        return self.course.labels

    def require_projection(self, purpose: str) -> Projection:
        if self.course.projection is None:
            raise UsageError(
                f"{purpose} needs the map between genes and {self.course.rep!r}, which this model lacks. "
                "Fit on cells from `gsbcli.preprocess`, or with `use_rep='X'`."
            )
        return self.course.projection

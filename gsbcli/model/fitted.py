"""The fitted model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gsbcli.bridge.gaussian import Gaussian
from gsbcli.bridge.interval import Interval
from gsbcli.config.fitting import ModelSettings
from gsbcli.data.experiment import Arm
from gsbcli.model.conversions import Conversions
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
class Model(Arm):
    intervals: list[Interval]
    networks: DriftNetworks | None
    history: pd.DataFrame | None
    bends: np.ndarray  # see curves
    detours: Sequence[np.ndarray] = ()  # one for each interval, or none; see curves
    conversions: Conversions | None = None  # with them, paths keep to the lineages of the fates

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

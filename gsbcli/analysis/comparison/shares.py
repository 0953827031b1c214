"""Each fate's share in an arm, and an interval for its difference from the baseline's."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gsbcli.analysis.comparison.uncertainty import CELLS, REPLICATES, Estimate, half_width, replicates_at
from gsbcli.analysis.fates.by_couplings import CouplingEstimator
from gsbcli.analysis.fates.outcomes import fate_names
from gsbcli.analysis.fates.tables import FateTables
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.transport.couplings import Couplings

COLUMNS = ["start_label", "fate", "baseline_share", "share", "difference", "low", "high", "interval_from"]
ALL = "all"
_RESAMPLES = 200
_LEAST_SHARE = 5e-7  # a fate with less in both arms has no row
# Takes cells and a number of resamplings, and couples their snapshots.
Couple = Callable[[TimeCourse, int], Couplings]
# For each label at the start, and for all cells under "": a column for each fate.
Shares = dict[str, pd.DataFrame]


class ArmShares:
    """The fates of an arm's first snapshot. A baseline keeps them for all the arms that it is set against."""

    def __init__(self, course: TimeCourse, couple_cells: Couple, runtime: Runtime) -> None:
        self.course, self._couple_cells, self._runtime = course, couple_cells, runtime
        self._known: dict[tuple[float, str], Shares] = {}

    def has_replicates(self, end: float) -> bool:
        return len(replicates_at(self.course, end)) > 1

    def draws(self, end: float, source: str) -> Shares:
        """A row for each replicate; or one for the data, and then one for each resampling of its cells."""
        if (end, source) not in self._known:
            if source == CELLS:
                found = self._pooled(self.course, end, _RESAMPLES)
            else:
                parts = [self._pooled(part, end, 0) for part in _replicate_courses(self.course, end)]
                labels = dict.fromkeys(label for part in parts for label in part)
                found = {
                    label: pd.concat([part[label] for part in parts if label in part]) for label in labels
                }
            self._known[end, source] = found
        return self._known[end, source]

    def _pooled(self, course: TimeCourse, end: float, resamples: int) -> Shares:
        estimator = CouplingEstimator(FateTables(self._couple_cells(course, resamples)), None, self._runtime)
        shares = estimator.resampled_shares(course.snapshot_times[0], end)
        return {label: pd.DataFrame(draws, columns=fate_names(course)) for label, draws in shares.items()}


def share_differences(arm: ArmShares, baseline: ArmShares, ends: tuple[float, float]) -> pd.DataFrame:
    """`ends` are the arm's and the baseline's. Labels that only one of them starts with have no rows."""
    source = REPLICATES if arm.has_replicates(ends[0]) and baseline.has_replicates(ends[1]) else CELLS
    ours, theirs, tables = arm.draws(ends[0], source), baseline.draws(ends[1], source), []
    for label in (label for label in ours if label in theirs):
        fates = ours[label].columns.union(theirs[label].columns, sort=False)
        estimate = Estimate.from_units if source == REPLICATES else Estimate.from_resamplings
        own, base = (
            estimate(one[label].reindex(columns=fates, fill_value=0).to_numpy()) for one in (ours, theirs)
        )
        difference, reach = own.value - base.value, half_width(own, base)
        name = {"": ALL, ALL: f"{ALL} (label)"}.get(label, label)
        low, high = (difference - reach).clip(min=-1), (difference + reach).clip(max=1)
        table = pd.DataFrame(
            dict(
                zip(COLUMNS, (name, fates, base.value, own.value, difference, low, high, source), strict=True)
            )
        )
        tables.append(table[np.maximum(own.value, base.value) >= _LEAST_SHARE])
    return pd.concat(tables, ignore_index=True)


def _replicate_courses(course: TimeCourse, end: float) -> list[TimeCourse]:
    """A time course for each replicate of the end.

    Where each sample has a name of its own, replicates are paired across times in their order. A time that
    has no replicates, such as a shared start, gives all its cells to each.
    """
    by_time = {time: replicates_at(course, time) for time in course.snapshot_times if time <= end}

    def rows(time: float, number: int, code: int) -> np.ndarray:
        groups = by_time[time]
        if len(groups) < 2:
            return course.rows_at(time)
        return groups.get(code, list(groups.values())[number % len(groups)])

    return [
        course.take(np.concatenate([rows(time, number, code) for time in by_time]))
        for number, code in enumerate(by_time[end])
    ]

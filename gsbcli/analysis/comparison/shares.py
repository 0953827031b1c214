"""Each fate's share in an arm, and an interval for its difference from the baseline's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gsbcli.analysis.comparison.uncertainty import CELLS, REPLICATES, Estimate, half_width, replicates_at
from gsbcli.analysis.fates.by_couplings import CouplingEstimator
from gsbcli.analysis.fates.outcomes import fate_names
from gsbcli.analysis.fates.tables import FateTables
from gsbcli.analysis.genes.proportions import newcombe_interval
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.transport.couplings import Couplings

COLUMNS = ["start_label", "fate", "baseline_share", "share", "difference", "low", "high", "interval_from"]
ALL = "all"
# With many fates there are fewer resamplings, which the degrees of freedom allow for.
_RESAMPLES, _RESAMPLED_FATES = (24, 200), 10_000
_VALUES_AT_ONCE = 30_000_000
_LEAST_SHARE = 5e-7  # a fate with less in both arms has no row
Couple = Callable[[TimeCourse], Couplings]


@dataclass(frozen=True)
class Shares:
    """The fates of the cells of each label at the start, and under "" those of all cells."""

    labels: pd.Index
    fates: pd.Index
    estimate: Estimate  # (labels, fates)
    n_cells: np.ndarray  # (labels,): of the cells at the end, as many as the label's share at the start

    def of(self, label: str, fates: pd.Index) -> tuple[Estimate, float]:
        """A fate that the arm lacks has a share of 0."""
        row, columns = self.labels.get_loc(label), self.fates.get_indexer(fates)
        parts = zip(vars(self.estimate).values(), (0, 0, 1), strict=True)
        estimate = Estimate(*(np.append(part[row], lacking)[columns] for part, lacking in parts))
        return estimate, self.n_cells[row]


class ArmShares:
    """The fates of an arm's first snapshot. A baseline keeps them for all the arms that it is set against."""

    def __init__(self, course: TimeCourse, couple_cells: Couple, runtime: Runtime) -> None:
        self.course, self._couple_cells, self._runtime = course, couple_cells, runtime
        self._known: dict[tuple[float, str], Shares] = {}
        self._fates = pd.Index(fate_names(course))
        codes, counts = np.unique(
            course.label_codes[course.rows_at(course.snapshot_times[0])], return_counts=True
        )
        self._sizes = pd.Series([counts.sum(), *counts], ["", *self._fates[codes]])

    def has_replicates(self, end: float) -> bool:
        return len(replicates_at(self.course, end)) > 1

    def shares(self, end: float, source: str) -> Shares:
        if (end, source) not in self._known:
            if source == CELLS:
                estimate = self._resampled(end)
            else:
                parts = map(self._couple_cells, _replicate_courses(self.course, end))
                estimate = Estimate.from_units(np.concatenate([self._pooled(part, end) for part in parts]))
            n_cells = len(self.course.rows_at(end)) * self._sizes.to_numpy() / self._sizes[""]
            self._known[end, source] = Shares(self._sizes.index, self._fates, estimate, n_cells)
        return self._known[end, source]

    def _resampled(self, end: float) -> Estimate:
        """A few resamplings at a time, since each takes a table of landmarks × labels."""
        couplings, n_fates = self._couple_cells(self.course), len(self._fates)
        count = int(np.clip(_RESAMPLED_FATES // n_fates, *_RESAMPLES))
        table = (
            n_fates * max(len(one.codes) for one in couplings.snapshots.values()) * len(couplings.snapshots)
        )
        rng, sums = np.random.default_rng(self._runtime.seed), np.zeros((2, len(self._sizes), n_fates))
        for batch in np.array_split(range(count), min(count, 1 + count * table // _VALUES_AT_ONCE)):
            snapshots = {time: replace(one, rng=rng.spawn(1)[0]) for time, one in couplings.snapshots.items()}
            resampled = replace(couplings, snapshots=snapshots).resampled(len(batch))
            draws = self._pooled(resampled.solve(self._runtime.threads), end)
            sums += [((draws[1:] - draws[0]) ** power).sum(axis=0) for power in (1, 2)]
        variance = (sums[1] - sums[0] ** 2 / count).clip(min=0) / (count - 1)
        return Estimate(draws[0], variance, np.full(variance.shape, count - 1))

    def _pooled(self, couplings: Couplings, end: float) -> np.ndarray:
        """(draws, labels, fates), with NaN for a label that these cells lack."""
        estimator = CouplingEstimator(FateTables(couplings), None, self._runtime)
        shares = estimator.resampled_shares(self.course.snapshot_times[0], end)
        return np.stack([shares.get(label, shares[""] * np.nan) for label in self._sizes.index], axis=1)


def share_differences(arm: ArmShares, baseline: ArmShares, ends: tuple[float, float]) -> pd.DataFrame:
    """`ends` are the arm's and the baseline's. Labels that only one of them starts with have no rows.

    A fate that an arm's sample missed varies in none of its replicates or resamplings. So an interval is
    never narrower than Newcombe's for the numbers of cells.
    """
    source = REPLICATES if arm.has_replicates(ends[0]) and baseline.has_replicates(ends[1]) else CELLS
    ours, theirs, tables = arm.shares(ends[0], source), baseline.shares(ends[1], source), []
    fates = ours.fates.union(theirs.fates, sort=False)
    for label in ours.labels.intersection(theirs.labels, sort=False):
        (own, n_own), (base, n_base) = ours.of(label, fates), theirs.of(label, fates)
        difference, reach = own.value - base.value, half_width(own, base)
        low, high = newcombe_interval(own.value, n_own, base.value, n_base)
        low, high = (
            np.minimum(low, difference - reach).clip(min=-1),
            np.maximum(high, difference + reach).clip(max=1),
        )
        name = {"": ALL, ALL: f"{ALL} (label)"}.get(label, label)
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

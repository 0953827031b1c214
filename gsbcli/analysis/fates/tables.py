"""Fates as the product of the intervals' couplings with the labels at the end. No path is simulated."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from gsbcli.analysis.fates.outcomes import DYING, fate_names, with_dying
from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError
from gsbcli.transport.cost import WELL_SEPARATED
from gsbcli.transport.couplings import Couplings

_NO_DESCENDANTS = 0.01  # a cell that is expected to become fewer cells than this is dying
_COMMON = 0.05  # of a snapshot's cells
_LARGE_FLOW = 0.05
_CHANCE_FLOW = 1.5  # over √cells, is about two standard errors of a change in a share


@dataclass(frozen=True)
class FateTables:
    """A *table* (landmarks, draws, fates) says what follows from each landmark of a snapshot: the expected
    descendants of each label at the end, and in the last column the chance of dying before it."""

    couplings: Couplings
    _tables: dict[tuple[float, float, int], np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def table(self, start: float, end: float, draws: int) -> np.ndarray:
        own_labels = np.eye(len(self.couplings.terminal) + 1)[self.couplings.snapshots[end].codes]
        table = np.repeat(own_labels[:, None], draws, axis=1)
        for nearer, time in pairwise(self.couplings.route(end, start)):
            if (time, end, draws) not in self._tables:
                step = self._step_from_ancestors if end < start else self._step_from_descendants
                self._tables[time, end, draws] = step(table, time, nearer, end)
            table = self._tables[time, end, draws]
        return table

    def _step_from_descendants(self, table: np.ndarray, time: float, later: float, end: float) -> np.ndarray:
        if later != end:
            table = self.of_landmarks(table, later)
        table, codes = self.couplings.intervals[time].forward(table), self.couplings.snapshots[time].codes
        gone = self.couplings.terminal[codes] & ~np.isin(codes, self.couplings.snapshots[later].codes)
        table[gone] = np.eye(table.shape[2])[codes[gone], None]
        return table

    def _step_from_ancestors(self, table: np.ndarray, time: float, earlier: float, _: float) -> np.ndarray:
        table = self.couplings.intervals[earlier].backward(table)
        if not table.any(axis=2).all():
            raise UsageError(
                f"Every cell at time {earlier:g} has a `terminal=` label, so the other labels at time "
                f"{time:g} have no origin. Name fewer labels."
            )
        return table

    def of_landmarks(self, table: np.ndarray, time: float) -> np.ndarray:
        """What follows from each landmark taken as cells: they grow, and stand for their neighbours."""
        snapshot, growth = self.couplings.snapshots[time], self.couplings.intervals[time].growth
        values = snapshot.average(snapshot.own_closeness, table)
        dying = self.dying_shares(time)[:, None]
        values[..., :DYING] *= growth[:, None, None]
        values[..., DYING] += dying * (1 - values[..., DYING])
        return values

    def dying_shares(self, time: float) -> np.ndarray:
        """Of each landmark's cells, those that leave no descendants at the next snapshot."""
        snapshot = self.couplings.snapshots[time]
        if self.couplings.course.growth is None:
            return np.zeros(len(snapshot.codes))
        dying = self.is_dying(self.couplings.course.growth[self.couplings.course.times == time], time)
        return np.asarray(snapshot.mean(dying) * ~self.couplings.terminal[snapshot.codes])

    def is_dying(self, growth: np.ndarray, time: float) -> np.ndarray:
        """Where the whole snapshot shrinks, a cell must fall that far below the others."""
        mean = self.couplings.snapshots[time].shares @ self.couplings.intervals[time].growth
        return np.asarray(growth ** self.couplings.duration(time) < _NO_DESCENDANTS * min(1, mean))

    def of_cells(
        self, table: np.ndarray, cells: TimeCourse, time: float, grows: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shares (cells, draws, fates) and masses (cells, draws) of any cells, taken to be at `time`."""
        snapshot, codes = self.couplings.snapshots[time], cells.label_codes
        closeness = snapshot.closeness_of(cells)
        values = snapshot.average(closeness, table)
        masses, dying = values[..., :DYING].sum(axis=2), values[..., DYING]
        if grows and self.couplings.course.growth is not None:
            if cells.growth is None:
                weights = snapshot.neighbour_weights(closeness)
                factors, dies = (
                    weights @ self.couplings.intervals[time].growth,
                    weights @ self.dying_shares(time),
                )
            else:
                factors, dies = (
                    cells.growth ** self.couplings.duration(time),
                    self.is_dying(cells.growth, time),
                )
            masses, dying = masses * factors[:, None], dying + dies[:, None] * (1 - dying)
        shares = with_dying(values[..., :DYING], dying.clip(max=1))
        if grows and cells.labels is not None:
            stays = self.couplings.terminal[codes]
            shares[stays] = np.eye(shares.shape[2])[codes[stays], None]
        return shares, masses


def doubts(couplings: Couplings, start: float, end: float) -> list[str]:
    if couplings.proportions.name == "trusted":
        return _forced_changes(couplings, start, end)
    return _missed_labels(couplings, end) if start < end else []


def _missed_labels(couplings: Couplings, end: float) -> list[str]:
    """Where sampling is uneven, a type that the last snapshot lacks may only have been missed."""
    time, names = max(time for time in couplings.snapshots if time < end), fate_names(couplings.course)
    before = couplings.snapshots[time]
    shares = np.bincount(before.codes, before.shares, len(couplings.terminal)) * ~couplings.terminal
    missed = np.setdiff1d(np.flatnonzero(shares[:-1] > _COMMON), couplings.snapshots[end].codes)
    return [
        f"{names[code]!r} is {shares[code]:.0%} of the cells at time {time:g} and absent at {end:g}, so "
        "its cells get other fates. If they stay what they are, name the label in `terminal=`."
        for code in missed
    ]


def _forced_changes(couplings: Couplings, start: float, end: float) -> list[str]:
    """Of the interval in which matching the shares most plainly turns one type into another."""
    flows = {time: _forced_flows(couplings, time) for time in sorted(couplings.route(start, end))[:-1]}
    if not (doubtful := [time for time in flows if flows[time].any()]):
        return []
    time, names = max(doubtful, key=lambda time: flows[time].sum()), fate_names(couplings.course)
    source, target = np.unravel_index(flows[time].argmax(), flows[time].shape)
    return [
        f"To match the labels' shares, {flows[time].sum():.0%} of the cells of time {time:g} move "
        f"between well-separated types, most from {names[source]!r} to {names[target]!r}. If the shares "
        "changed by sampling or growth instead, give `proportions='loose'`, growth, or `terminal=`."
    ]


def _forced_flows(couplings: Couplings, time: float) -> np.ndarray:
    """(codes, codes): net shares of cells that move between well-separated labels; zero if they are few.

    A label that gives way to a new one must become it, however far that is, and so does not count.
    """
    coupling, flows = couplings.intervals[time], couplings.flows(time)
    before, after = (np.isin(range(len(flows)), end.codes) for end in (coupling.source, coupling.target))
    flows = (
        (flows - flows.T).clip(min=0) * (couplings.separation > WELL_SEPARATED) * (after[:, None] | before)
    )
    return np.asarray(flows * (flows.sum() > max(_LARGE_FLOW, _CHANCE_FLOW / coupling.fewest_cells**0.5)))

"""Fates as the product of the intervals' couplings with the labels at the end. No path is simulated."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from gsbcli.analysis.fates.outcomes import DYING, with_dying
from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError
from gsbcli.transport.couplings import Couplings

NO_DESCENDANTS = 0.01  # a cell that is expected to become fewer cells than this is dying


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
        coupling = self.couplings.intervals[time]
        table = coupling.forward(table)
        for code in np.unique(coupling.source.codes[coupling.stranded]):
            table[coupling.source.codes == code] = self._after_absence(code, time, end, table.shape[1])
        return table

    def _after_absence(self, code: int, time: float, end: float, draws: int) -> np.ndarray:
        """A label that the next snapshot missed goes on from where it is seen again, or is its own fate."""
        snapshots = self.couplings.snapshots
        again = [later for later in self.couplings.route(time, end)[1:-1] if code in snapshots[later].codes]
        if not again or self.couplings.terminal[code]:
            return np.asarray(np.eye(len(self.couplings.terminal) + 1)[code])
        rows, snapshot = snapshots[time].codes == code, snapshots[again[0]]
        closeness = snapshot.closeness(snapshots[time].centres[rows], snapshots[time].codes[rows])
        return snapshot.average(closeness, self.of_landmarks(self.table(again[0], end, draws), again[0]))

    def _step_from_ancestors(self, table: np.ndarray, time: float, earlier: float, _: float) -> np.ndarray:
        table = self.couplings.intervals[earlier].backward(table)
        orphans = ~table[:, 0].any(axis=1)
        if self.couplings.proportions.lineage:  # a label with no sampled ancestor is its own origin
            table[orphans] = np.eye(table.shape[2])[self.couplings.snapshots[time].codes[orphans], None]
        elif orphans.any():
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
        return np.asarray(growth ** self.couplings.duration(time) < NO_DESCENDANTS * min(1, mean))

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

"""Fates as the product of the intervals' couplings with the labels at the end. No path is simulated."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from gsbcli.analysis.fates.coupling import USUAL_NOISE_PER_DIMENSION, Coupling
from gsbcli.analysis.fates.landmarks import Landmarks, find_landmarks
from gsbcli.analysis.fates.outcomes import DYING, fate_codes, fate_names, with_dying
from gsbcli.analysis.fates.proportions import Proportions, choose_proportions
from gsbcli.analysis.fates.separation import label_separation
from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.parallel import in_threads
from gsbcli.progress import track

_NO_DESCENDANTS = 0.01  # a cell that is expected to become fewer cells than this is dying
_COMMON = 0.05  # of a snapshot's cells
_LEAST_GROWTH = 1e-12  # of the snapshot's largest, so that even a dying cell's descendants have shares


def usual_noise(n_dims: int) -> float:
    return float(f"{USUAL_NOISE_PER_DIMENSION * n_dims:.6g}")


@dataclass(frozen=True)
class Chain:
    """A *table* (landmarks, draws, fates) says what follows from each landmark of a snapshot: the expected
    descendants of each label at the end, and in the last column the chance of dying before it."""

    course: TimeCourse
    snapshots: dict[float, Landmarks]
    couplings: dict[float, Coupling]  # by the interval's start
    proportions: Proportions
    terminal: np.ndarray  # (codes,), boolean
    noise: float
    _tables: dict[tuple[float, float, int], np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @property
    def draws(self) -> int:
        return int(next(iter(self.snapshots.values())).counts.shape[1])

    def at_noise(self, noise: float) -> "Chain":
        """The same landmarks, without their resamplings."""
        snapshots = {time: replace(one, counts=one.counts[:, :1]) for time, one in self.snapshots.items()}
        couplings = {
            start: replace(self.couplings[start], source=snapshots[start], target=snapshots[end], noise=noise)
            for start, end in pairwise(snapshots)
        }
        return replace(self, snapshots=snapshots, couplings=couplings, noise=noise)

    def solve(self, threads: int | None) -> "Chain":
        """Solve all couplings now, side by side. Each would otherwise be solved when first needed."""
        with track("Coupling snapshots", len(self.couplings)) as show:
            for done, _ in enumerate(in_threads(lambda one: one.potential, self.couplings.values(), threads)):
                show(done + 1)
        return self

    def warnings(self, start: float, end: float) -> list[str]:
        if self.proportions.name == "trusted":
            return self._forced_changes(start, end)
        return self._missed_labels(end) if start < end else []

    def _missed_labels(self, end: float) -> list[str]:
        """Where sampling is uneven, a type that the last snapshot lacks may only have been missed."""
        time, names = max(time for time in self.snapshots if time < end), fate_names(self.course)
        before = self.snapshots[time]
        shares = np.bincount(before.codes, before.shares, len(self.terminal)) * ~self.terminal
        missed = np.setdiff1d(np.flatnonzero(shares[:-1] > _COMMON), self.snapshots[end].codes)
        return [
            f"{names[code]!r} is {shares[code]:.0%} of the cells at time {time:g} and absent at {end:g}, so "
            "its cells get other fates. If they stay what they are, name the label in `terminal=`."
            for code in missed
        ]

    def _forced_changes(self, start: float, end: float) -> list[str]:
        """Of the interval in which matching the shares most plainly turns one type into another."""
        flows = {time: self.couplings[time].forced_flows() for time in sorted(self.route(start, end))[:-1]}
        if not (doubtful := [time for time in flows if flows[time].any()]):
            return []
        time, names = max(doubtful, key=lambda time: flows[time].sum()), fate_names(self.course)
        source, target = np.unravel_index(flows[time].argmax(), flows[time].shape)
        return [
            f"To match the labels' shares, {flows[time].sum():.0%} of the cells of time {time:g} move "
            f"between well-separated types, most from {names[source]!r} to {names[target]!r}. If the shares "
            "changed by sampling or growth instead, give `proportions='loose'`, growth, or `terminal=`."
        ]

    def route(self, start: float, end: float) -> list[float]:
        """The snapshots from `start` to `end`, in that order."""
        times = [time for time in self.snapshots if min(start, end) <= time <= max(start, end)]
        return times if start <= end else times[::-1]

    def table(self, start: float, end: float, draws: int) -> np.ndarray:
        own_labels = np.eye(len(self.terminal) + 1)[self.snapshots[end].codes]
        table = np.repeat(own_labels[:, None], draws, axis=1)
        for nearer, time in pairwise(self.route(end, start)):
            if (time, end, draws) not in self._tables:
                step = self._step_from_ancestors if end < start else self._step_from_descendants
                self._tables[time, end, draws] = step(table, time, nearer, end)
            table = self._tables[time, end, draws]
        return table

    def _step_from_descendants(self, table: np.ndarray, time: float, later: float, end: float) -> np.ndarray:
        if later != end:
            table = self.of_landmarks(table, later)
        table, codes = self.couplings[time].forward(table), self.snapshots[time].codes
        gone = self.terminal[codes] & ~np.isin(codes, self.snapshots[later].codes)
        table[gone] = np.eye(table.shape[2])[codes[gone], None]
        return table

    def _step_from_ancestors(self, table: np.ndarray, time: float, earlier: float, _: float) -> np.ndarray:
        table = self.couplings[earlier].backward(table)
        if not table.any(axis=2).all():
            raise UsageError(
                f"Every cell at time {earlier:g} has a `terminal=` label, so the other labels at time "
                f"{time:g} have no origin. Name fewer labels."
            )
        return table

    def of_landmarks(self, table: np.ndarray, time: float) -> np.ndarray:
        """What follows from each landmark taken as cells: they grow, and stand for their neighbours."""
        snapshot, growth = self.snapshots[time], self.couplings[time].growth
        values = snapshot.average(snapshot.own_closeness, table)
        dying = self.dying_shares(time)[:, None]
        values[..., :DYING] *= growth[:, None, None]
        values[..., DYING] += dying * (1 - values[..., DYING])
        return values

    def dying_shares(self, time: float) -> np.ndarray:
        """Of each landmark's cells, those that leave no descendants at the next snapshot."""
        snapshot = self.snapshots[time]
        if self.course.growth is None:
            return np.zeros(len(snapshot.codes))
        dying = self.is_dying(self.course.growth[self.course.times == time], time)
        return np.asarray(snapshot.mean(dying) * ~self.terminal[snapshot.codes])

    def is_dying(self, growth: np.ndarray, time: float) -> np.ndarray:
        """Where the whole snapshot shrinks, a cell must fall that far below the others."""
        mean = self.snapshots[time].shares @ self.couplings[time].growth
        return np.asarray(growth ** self.duration(time) < _NO_DESCENDANTS * min(1, mean))

    def duration(self, start: float) -> float:
        return min(time for time in self.snapshots if time > start) - start

    def of_cells(
        self, table: np.ndarray, cells: TimeCourse, time: float, grows: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shares (cells, draws, fates) and masses (cells, draws) of any cells, taken to be at `time`."""
        snapshot, codes = self.snapshots[time], fate_codes(cells)
        closeness = snapshot.closeness_of(cells)
        values = snapshot.average(closeness, table)
        masses, dying = values[..., :DYING].sum(axis=2), values[..., DYING]
        if grows and self.course.growth is not None:
            if cells.growth is None:
                weights = snapshot.neighbour_weights(closeness)
                factors, dies = weights @ self.couplings[time].growth, weights @ self.dying_shares(time)
            else:
                factors, dies = cells.growth ** self.duration(time), self.is_dying(cells.growth, time)
            masses, dying = masses * factors[:, None], dying + dies[:, None] * (1 - dying)
        shares = with_dying(values[..., :DYING], dying.clip(max=1))
        if grows and cells.labels is not None:
            stays = self.terminal[codes]
            shares[stays] = np.eye(shares.shape[2])[codes[stays], None]
        return shares, masses


def make_chain(
    course: TimeCourse,
    *,
    noise: float | None = None,
    proportions: str = "auto",
    terminal: tuple[str, ...] = (),
    resamples: int = 0,
    seed: int = 0,
    threads: int | None = None,
) -> Chain:
    names, codes, rng = fate_names(course), fate_codes(course), np.random.default_rng(seed)
    is_terminal, times = _terminal_codes(terminal, names), course.snapshot_times

    def summarise(piece: tuple[float, np.random.Generator]) -> Landmarks:
        rows = course.rows_at(piece[0])
        return find_landmarks(course.coordinates[rows], codes[rows], resamples, piece[1])

    pieces = zip(times, rng.spawn(len(times)), strict=True)
    snapshots = dict(zip(times, in_threads(summarise, pieces, threads), strict=True))
    separation = label_separation(list(snapshots.values()), len(is_terminal), rng)
    chosen, noise = choose_proportions(proportions, course), noise or usual_noise(course.n_dims)
    couplings = {
        start: Coupling(
            snapshots[start],
            snapshots[end],
            _growth_factors(course, snapshots[start], start, end),
            noise,
            chosen.name == "loose",
            separation,
            is_terminal,
        )
        for start, end in pairwise(times)
    }
    return Chain(course, snapshots, couplings, chosen, is_terminal, noise)


def _growth_factors(course: TimeCourse, snapshot: Landmarks, start: float, end: float) -> np.ndarray:
    if course.growth is None:
        return np.ones(len(snapshot.codes))
    factors = snapshot.mean(course.growth[course.times == start] ** (end - start))
    return np.asarray(factors.clip(min=_LEAST_GROWTH * factors.max()))


def _terminal_codes(terminal: tuple[str, ...], names: list[str]) -> np.ndarray:
    labels = names[:-2]
    for label in terminal:
        if label not in labels:
            raise UsageError(
                f"`terminal=` names {label!r}, which is not a label. They are: "
                f"{listing(labels, 30)}.{near_match(label, labels)}"
            )
    return np.array([label in terminal for label in labels] + [False])

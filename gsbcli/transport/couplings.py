"""The couplings of a whole time course, as one object that fates, comparisons and exports ask questions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from gsbcli.answers import solved_once
from gsbcli.data.course import TimeCourse
from gsbcli.data.names import labels_named
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.parallel import in_threads
from gsbcli.progress import track
from gsbcli.transport.cost import Cost, label_separation, usual_noise
from gsbcli.transport.coupling import Coupling
from gsbcli.transport.landmarks import Landmarks, blocks, find_landmarks
from gsbcli.transport.proportions import Proportions, choose_proportions

_LEAST_GROWTH = 1e-12  # of the snapshot's largest, so that even a dying cell's descendants have shares
_DRAWS_PER_CELL = 256
_BACK, _CELLS_BACK = 0.1, 3  # the part of its share, and the cells, with which a label has come back


@dataclass(frozen=True, repr=False)
class Couplings:
    course: TimeCourse
    snapshots: dict[float, Landmarks]
    intervals: dict[float, Coupling]  # by their start
    cost: Cost
    proportions: Proportions
    terminal: np.ndarray  # (codes,), boolean: the labels that the user named

    def __repr__(self) -> str:
        return (
            f"Couplings of {len(self.course.times):,} cells at times {listing(self.snapshots)}: noise "
            f"{self.cost.noise:g}, {self.proportions.name} proportions, {self.draws - 1} resamplings"
        )

    @property
    def draws(self) -> int:
        return int(next(iter(self.snapshots.values())).counts.shape[1])

    def route(self, start: float, end: float) -> list[float]:
        """The snapshots from `start` to `end`, in that order."""
        times = [time for time in self.snapshots if min(start, end) <= time <= max(start, end)]
        return times if start <= end else times[::-1]

    def duration(self, start: float) -> float:
        return min(time for time in self.snapshots if time > start) - start

    def solve(self, threads: int | None) -> "Couplings":
        """Solve all intervals now, side by side. Each would otherwise be solved when first needed."""
        with track("Coupling snapshots", len(self.intervals)) as show:
            for done, _ in enumerate(in_threads(lambda one: one.potential, self.intervals.values(), threads)):
                show(done + 1)
        return self

    def resampled(self, count: int) -> "Couplings":
        """With `count` resamplings of the cells beside the observed ones, whose solution they start from."""
        snapshots = {time: one.resampled(count) for time, one in self.snapshots.items()}
        intervals = {
            start: replace(one, source=snapshots[start], target=snapshots[end], known=one.potential[:, 0])
            for (start, end), one in zip(pairwise(snapshots), self.intervals.values(), strict=True)
        }
        return replace(self, snapshots=snapshots, intervals=intervals)

    def at_noise(self, noise: float) -> "Couplings":
        """The same landmarks, without their resamplings."""
        plain, cost = self.resampled(0) if self.draws > 1 else self, replace(self.cost, noise=noise)
        intervals = {start: replace(one, cost=cost, known=None) for start, one in plain.intervals.items()}
        return replace(plain, intervals=intervals, cost=cost)

    def push(self, weights: np.ndarray, start: float, end: float) -> dict[float, np.ndarray]:
        """From weights on the cells of `start`, the expected descendants among those of each later time."""
        cells = self.course.take(self.course.rows_at(start))
        return self._on_cells(self.follow(self.departing(cells, weights, start, end), start, end))

    def pull(self, weights: np.ndarray, start: float, end: float) -> dict[float, np.ndarray]:
        """From weights on the cells of `start`, their ancestors among those of each earlier time."""
        return self._on_cells(self.follow(np.bincount(self.snapshots[start].members, weights), start, end))

    def flows(self, start: float) -> np.ndarray:
        """(codes, codes): the share of all descendants that goes from each label to each, in one interval."""
        coupling = self.intervals[start]
        before, after = (np.eye(len(self.terminal))[end.codes] for end in (coupling.source, coupling.target))
        return np.asarray(before.T @ coupling.joint_matrix() @ after)

    def departing(self, cells: TimeCourse, weights: np.ndarray, start: float, end: float) -> np.ndarray:
        """The mass on the landmarks of `start` that any weighted cells stand for, grown if `end` is later."""
        if start < end and cells.growth is not None:
            weights = weights * cells.growth ** self.duration(start)
        snapshot = self.snapshots[start]
        return np.asarray(weights @ snapshot.neighbour_weights(snapshot.closeness_of(cells)))

    def follow(self, mass: np.ndarray, start: float, end: float) -> Iterator[tuple[float, np.ndarray]]:
        """Each further snapshot on the way to `end`, and the mass that arrives at its landmarks."""
        for before, time in pairwise(self.route(start, end)):
            if end < start:
                joint = self.intervals[time].joint_matrix()
                mass = joint @ (mass / joint.sum(axis=0).clip(min=1e-300))
            else:
                mass = mass @ self.intervals[before].transition_matrix()
            yield time, mass
            if time < end:
                snapshot = self.snapshots[time]
                mass = (mass * self.intervals[time].growth) @ snapshot.neighbour_weights(
                    snapshot.own_closeness
                )

    def _on_cells(self, masses: Iterator[tuple[float, np.ndarray]]) -> dict[float, np.ndarray]:
        return {
            time: (mass / self.snapshots[time].counts[:, 0])[self.snapshots[time].members]
            for time, mass in masses
        }

    def between_cells(self, start: float, rng: np.random.Generator) -> sparse.csr_matrix:
        """(cells of `start`, cells of the next time). Rows sum to 1, but for a label that the next lacks.

        A dense coupling would not fit in memory. So each row is sampled systematically, over cells in the
        order of their labels, which keeps each label's share to within one step.
        """
        coupling, cells = self.intervals[start], self.course.take(self.course.rows_at(start))
        source, target = coupling.source, coupling.target
        order = np.argsort(target.codes, kind="stable")
        sorted_cells = np.lexsort((target.members, target.codes[target.members]))
        edges = np.concatenate([[0], target.counts[order, 0].cumsum()])
        steps, weights = (
            coupling.transition_matrix()[:, order],
            source.neighbour_weights(source.closeness_of(cells)),
        )
        rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
        for block in blocks(len(cells.times)):
            cumulative = np.pad((weights[block] @ steps).cumsum(axis=1), ((0, 0), (1, 0)))
            for row in np.flatnonzero(cumulative[:, -1]):
                draws = (np.arange(_DRAWS_PER_CELL) + rng.random()) / _DRAWS_PER_CELL * cumulative[row, -1]
                places = np.interp(draws, cumulative[row], edges).astype(int).clip(max=len(sorted_cells) - 1)
                rows.append(np.full(_DRAWS_PER_CELL, block.start + row))
                columns.append(sorted_cells[places])
        entries = np.concatenate(rows), np.concatenate(columns)
        shape = len(cells.times), len(sorted_cells)
        return sparse.csr_matrix((np.full(len(entries[0]), 1 / _DRAWS_PER_CELL), entries), shape=shape)


def couple(
    course: TimeCourse,
    *,
    noise: float | None = None,
    proportions: str = "auto",
    terminal: tuple[str, ...] = (),
    seed: int = 0,
    threads: int | None = None,
) -> Couplings:
    """Cells keep to `course.lineage`. An interval is solved when first asked, or by `Couplings.solve`."""
    terminal = labels_named(terminal, course.label_names)
    is_terminal = terminal_codes(terminal, course.label_names)
    lineage = course.lineage and course.lineage.ending_at(terminal)
    chosen, level = choose_proportions(proportions, lineage), noise or usual_noise(course.n_dims)
    settings = level, chosen, is_terminal.tobytes(), seed
    couplings = solved_once(
        lambda: (course.mark, settings), lambda: _couple(course, level, chosen, is_terminal, seed, threads)
    )
    return replace(couplings, course=course)


def _couple(
    course: TimeCourse,
    noise: float,
    proportions: Proportions,
    terminal: np.ndarray,
    seed: int,
    threads: int | None,
) -> Couplings:
    times, rng, loose = course.snapshot_times, np.random.default_rng(seed), proportions.name == "loose"

    def summarise(piece: tuple[float, np.random.Generator]) -> Landmarks:
        rows = course.rows_at(piece[0])
        return find_landmarks(course.coordinates[rows], course.label_codes[rows], piece[1])

    pieces = zip(times, rng.spawn(len(times)), strict=True)
    snapshots = dict(zip(times, in_threads(summarise, pieces, threads), strict=True))
    if lineage := proportions.lineage:
        names = course.label_names
        cost, ends = Cost(noise, lineage.costs(names)), np.append(lineage.is_terminal(names), False)
        cost.of_labels[terminal, -1] = np.inf
        counts = np.array([np.bincount(one.codes, one.counts[:, 0], len(ends)) for one in snapshots.values()])
        fixed = [_waiting(counts[at:], cost, ends) | (terminal & loose) for at in range(len(times) - 1)]
    else:
        separation = label_separation(list(snapshots.values()), len(terminal), rng)
        # Matched shares already say much of which label turns into which, so separation then counts half.
        cost, fixed = Cost(noise, separation if loose else separation / 2), [terminal] * (len(times) - 1)
    intervals = {
        start: Coupling(
            snapshots[start],
            snapshots[end],
            _growth_factors(course, snapshots[start], start, end),
            cost,
            loose,
            own,
            proportions.stiffness(course.growth is not None),
        )
        for (start, end), own in zip(pairwise(times), fixed, strict=True)
    }
    return Couplings(course, snapshots, intervals, cost, proportions, terminal)


def _waiting(counts: np.ndarray, cost: Cost, terminal: np.ndarray) -> np.ndarray:
    """The labels that sit out an interval. `counts` (times, codes) begin at its start.

    A snapshot that lacks a label has only missed it, if the label is terminal, comes back later, or has
    nowhere to go. Where most cells have no label, it may be among them.
    """
    shares = counts / counts.sum(axis=1, keepdims=True)
    comes_back = ((counts[2:] >= _CELLS_BACK) & (shares[2:] >= _BACK * shares[0])).any(axis=0)
    comes_back[-1] = False
    missed = (counts[1] == 0) & (terminal | comes_back) & (shares[1, -1] < 0.5)
    return np.asarray(missed | np.isinf(cost.of_labels[:, counts[1] > 0]).all(axis=1))


def _growth_factors(course: TimeCourse, snapshot: Landmarks, start: float, end: float) -> np.ndarray:
    if course.growth is None:
        return np.ones(len(snapshot.codes))
    factors = snapshot.mean(course.growth[course.times == start] ** (end - start))
    return np.asarray(factors.clip(min=_LEAST_GROWTH * factors.max()))


def terminal_codes(terminal: tuple[str, ...], labels: list[str]) -> np.ndarray:
    for label in terminal:
        if label not in labels:
            raise UsageError(
                f"`terminal=` names {label!r}, which is not a label. They are: "
                f"{listing(labels, 30)}.{near_match(label, labels)}"
            )
    return np.array([label in terminal for label in labels] + [False])

"""Which label each cell has one snapshot on, and one back, as the couplings behind the fates have it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gsbcli.data.course import SnapshotPair, TimeCourse
from gsbcli.errors import listing
from gsbcli.log import logger
from gsbcli.parallel import in_threads
from gsbcli.transport.coupling import Coupling
from gsbcli.transport.couplings import Couplings
from gsbcli.transport.landmarks import Landmarks

FEWEST_ARRIVALS = 0.5  # a label to which fewer cells are expected to lead has no sampled ancestor
_LEAST_WEIGHT = 1e-3  # of the mean; a later cell with less is not trained on


@dataclass(frozen=True)
class Conversions:
    snapshots: list[Landmarks]
    # For each interval, (landmarks, codes): a landmark's chances of each label at the other end. A label that
    # the other end missed has a row of zeros.
    ahead: list[np.ndarray]
    behind: list[np.ndarray]

    @classmethod
    def from_couplings(cls, couplings: Couplings, threads: int | None) -> "Conversions":
        one_hot = np.eye(len(couplings.terminal))

        def both_ways(coupling: Coupling) -> list[np.ndarray]:
            before, after = (one_hot[end.codes][:, None] for end in (coupling.source, coupling.target))
            tables = coupling.forward(after), coupling.backward(before)
            return [table[:, 0].astype(np.float32) for table in tables]

        ahead, behind = zip(*in_threads(both_ways, couplings.intervals.values(), threads), strict=True)
        return cls(list(couplings.snapshots.values()), list(ahead), list(behind))

    def ends(self, number: int, backward: bool) -> tuple[Landmarks, Landmarks, np.ndarray]:
        """Of an interval in the order of travel, and the chances of the first one's landmarks."""
        first, second = self.snapshots[number : number + 2]
        return (second, first, self.behind[number]) if backward else (first, second, self.ahead[number])

    def chances(self, number: int, backward: bool) -> np.ndarray:
        """(landmarks, codes): those of their cells. As in the fates, a cell stands for its neighbours."""
        origin, _, table = self.ends(number, backward)
        return np.asarray(origin.neighbour_weights(origin.own_closeness) @ table)

    def flows(self, number: int, backward: bool, growth: np.ndarray | None = None) -> np.ndarray:
        """(codes, codes): how many cells of each label at the other end one cell of each label leads to.

        `growth` is the factor of each cell that sets out.
        """
        origin, chances = self.ends(number, backward)[0], self.chances(number, backward)
        flows = np.zeros((chances.shape[1], chances.shape[1]))
        np.add.at(flows, origin.codes, np.bincount(origin.members, growth)[:, None] * chances)
        return np.asarray(flows / self.counts(number + backward).clip(min=1)[:, None])

    def counts(self, number: int) -> np.ndarray:
        """(codes,): the cells of each label in a snapshot."""
        snapshot = self.snapshots[number]
        return np.bincount(snapshot.codes, snapshot.counts[:, 0], self.ahead[0].shape[1])

    def without_ancestor(self, course: TimeCourse) -> dict[str, list[float]]:
        """The labels that no path arrives in, and at which times."""
        found: dict[str, list[float]] = {}
        paths = self.counts(0)
        for number, time in enumerate(course.snapshot_times[1:]):
            # Paths may set out from any snapshot, and those of a label that one missed wait for it.
            paths = carried_on(np.maximum(paths, self.counts(number)), self.flows(number, False))
            for code in np.flatnonzero(((self.counts(number + 1) > 0) & (paths < FEWEST_ARRIVALS))[:-1]):
                found.setdefault(course.label_names[code], []).append(time)
            paths *= self.counts(number + 1) == 0
        return found

    def reachable(self, course: TimeCourse, number: int) -> SnapshotPair:
        """An interval's cells, with the later ones weighted to the shares that conversions alone give."""
        ends = course.ends(*course.snapshot_times[number : number + 2])
        source, target, _ = self.ends(number, False)
        arrivals = self.counts(number) @ self.flows(number, False, ends.weights)
        weights = (arrivals / self.counts(number + 1).clip(min=1))[target.codes[target.members]]
        moves = self.chances(number, False).sum(axis=1)[source.members] > 0
        kept = weights > _LEAST_WEIGHT * weights.mean()
        if min(moves.sum(), kept.sum()) < 2:
            return ends
        grown = None if ends.weights is None else ends.weights[moves]
        return SnapshotPair(ends.source[moves], ends.target[kept], grown, weights[kept])


def carried_on(amounts: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """The labels' amounts after an interval. A label with nowhere to go keeps its own."""
    return np.asarray(amounts @ flows + amounts * ~flows.any(axis=1))


def tell_of_newcomers(times_of_labels: Mapping[str, list[float]], start: float, end: float) -> None:
    """Of `Conversions.without_ancestor`, those that paths from `start` to `end` will lack."""
    met = {label: [time for time in times if start < time <= end] for label, times in times_of_labels.items()}
    if named := [f"{label!r} at {listing(times)}" for label, times in met.items() if times]:
        logger.info(f"No path ends in these labels, as they have no sampled ancestor: {'; '.join(named)}.")

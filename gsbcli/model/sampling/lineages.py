"""Keep paths to the lineages of the fates.

A drift knows only where a cell is, and where types overlap or cells are few, that does not say what the cell
is. So a path also carries a label, and at each snapshot draws its next one from the fates' couplings. If the
drift brings it to that label, it follows the drift. If not, it takes the Gaussian bridge of that conversion
alone, which is far closer to Gaussian than a whole snapshot is.

A change in the labels' shares that no conversion explains goes into the paths' weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gsbcli.bridge.closed_form import Direction
from gsbcli.bridge.gaussian import Gaussian
from gsbcli.data.course import TimeCourse
from gsbcli.model.conversions import FEWEST_ARRIVALS, Conversions, carried_on
from gsbcli.model.sampling.segments import Segment

_UNLIKELY = 0.01  # a conversion that a path without noise does not make
_REDRAWS = 2  # of a path whose bridge ends among another label, as a Gaussian's tails do
_CELLS_IF_MISSED = 0.5  # what a snapshot is taken to hold of a label that it lacks (Jeffreys' prior)


def lineage_guides(
    course: TimeCourse, conversions: Conversions, segments: list[Segment], deterministic: bool
) -> Iterator["LineageGuide"]:
    """For segments that follow each other, each to the end of its interval.

    Each gets the factors that bring the paths' labels to the observed shares, and keep their total weight.
    """
    paths = masses = conversions.counts(segments[0].number + segments[0].backward)
    for segment in segments:
        number, backward, interval = segment.number, segment.backward, segment.interval
        observed = conversions.counts(number + (not backward))
        factors = np.ones(len(observed))
        if segment.start in course.snapshot_times:
            grown = None
            if course.growth is not None and not backward:
                grown = course.growth[course.times == interval.start] ** interval.duration
            paths = carried_on(paths, conversions.flows(number, backward))
            masses = carried_on(masses, conversions.flows(number, backward, grown))
            # No weight makes up for a label that hardly one path reaches.
            reached = (paths >= FEWEST_ARRIVALS) & (masses > 0)
            aim = observed[reached].clip(min=_CELLS_IF_MISSED)
            factors[reached] = aim / aim.sum() * masses[reached].sum() / masses[reached]
            masses = masses * factors
        else:
            paths = masses = observed
        yield LineageGuide(course, conversions, segment, factors, deterministic)


class LineageGuide:
    def __init__(
        self,
        course: TimeCourse,
        conversions: Conversions,
        segment: Segment,
        factors: np.ndarray,
        deterministic: bool,
    ) -> None:
        self.factors = factors  # of a path's weight, by the label that it arrives in
        self._course, self._conversions, self._segment = course, conversions, segment
        self._origin, self._target, self._chances = conversions.ends(segment.number, segment.backward)
        self._deterministic = deterministic
        self._bridges: dict[tuple[int, int], Direction] = {}

    def labels_at_start(self, points: np.ndarray, codes: np.ndarray | None) -> np.ndarray:
        """The cells' own, where the snapshot has them, and otherwise those of their neighbours."""
        codes = np.full(len(points), -1) if codes is None else codes.copy()
        if (foreign := ~np.isin(codes, self._origin.codes)).any():
            codes[foreign] = self._origin.nearest_codes(points[foreign])
        return codes

    def steer(
        self,
        points: np.ndarray,
        codes: np.ndarray,
        path: list[np.ndarray],
        is_learned: bool,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Change `path`, the drift's from `points`, where it ends in another label. Returns the new labels.

        Where training found no better drift than the whole snapshot's Gaussian bridge, no path is kept.
        """
        reached = self._target.nearest_codes(path[-1])
        if self._segment.start not in self._course.snapshot_times:  # couplings start only at snapshots
            return reached
        following, waits = self._next_labels(points, codes, reached, rng)
        strays = ~waits & ((following != reached) | (not is_learned and not self._deterministic))
        n_codes = len(self.factors)
        pairs = codes * n_codes + following
        for attempt in range(1 + _REDRAWS * (not self._deterministic)):
            if attempt and strays.any():
                strays[strays] = self._target.nearest_codes(path[-1][strays]) != following[strays]
            for pair in np.unique(pairs[strays]):
                rows = np.flatnonzero(strays & (pairs == pair))
                for at, moved in zip(
                    path, self._bridged(points[rows], pair // n_codes, pair % n_codes, rng), strict=True
                ):
                    at[rows] = moved
        for code in np.unique(codes[waits]):
            rows, step = waits & (codes == code), self._step_after_waiting(code)
            for at, share in zip(path, self._segment.clock_stops, strict=True):
                at[rows] = points[rows] + share * step
        return following

    def _next_labels(
        self, points: np.ndarray, codes: np.ndarray, reached: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """And which paths wait, because a snapshot missed their label."""
        origin, chances = self._origin, np.zeros((len(points), len(self.factors)))
        if (seen := np.isin(codes, origin.codes)).any():
            chances[seen] = (
                origin.neighbour_weights(origin.closeness(points[seen], codes[seen])) @ self._chances
            )
        if self._deterministic:
            likely = chances[np.arange(len(points)), reached] >= _UNLIKELY
            following = np.where(likely, reached, chances.argmax(axis=1))
        else:
            cumulative = chances.cumsum(axis=1)
            following = (cumulative > rng.random((len(points), 1)) * cumulative[:, -1:]).argmax(axis=1)
        waits = chances.sum(axis=1) == 0
        return np.where(waits, codes, following), waits

    @cached_property
    def _ends(self) -> list["_End"]:
        return [_End.of(self._course, self._conversions, self._segment, late) for late in (False, True)]

    def _bridged(
        self, points: np.ndarray, code: int, following: int, rng: np.random.Generator
    ) -> list[np.ndarray]:
        segment, interval = self._segment, self._segment.interval
        if (code, following) not in self._bridges:
            early, late = (following, code) if segment.backward else (code, following)
            source = self._ends[0].gaussian(early, late, not segment.backward)
            target = self._ends[1].gaussian(late, early, segment.backward)
            bridge = replace(interval, source=source, target=target).bridge
            self._bridges[code, following] = bridge.backward if segment.backward else bridge.forward
        direction, reference = self._bridges[code, following], interval.reference
        u = reference.to_brownian(points, interval.local(segment.start))
        if self._deterministic:
            path = [direction.conditional(u, q)[0] for q in segment.clock_stops]
        else:
            path = direction.sample(u, segment.clock_stops, rng)
        return [
            reference.from_brownian(one, interval.local(time))
            for one, time in zip(path, segment.stops, strict=True)
        ]

    def _step_after_waiting(self, code: int) -> np.ndarray | float:
        """A label that a snapshot missed stays where it was last seen, until it is sampled again."""
        course, segment = self._course, self._segment
        own = course.label_codes == code
        passed = course.times[
            own & (course.times >= segment.start if segment.backward else course.times <= segment.start)
        ]
        if code not in self._target.codes or not len(passed):
            return 0.0
        last = passed.min() if segment.backward else passed.max()
        before, after = (
            course.coordinates[own & (course.times == time)].mean(axis=0)
            for time in (last, segment.stops[-1])
        )
        return np.asarray(after - before)


@dataclass(frozen=True)
class _End:
    """The cells at one end of an interval."""

    cells: np.ndarray
    codes: np.ndarray
    members: np.ndarray  # the landmark of each
    chances: np.ndarray  # (landmarks, codes): of each label at the other end
    grown: np.ndarray
    pooled: np.ndarray  # the covariance within labels

    @classmethod
    def of(cls, course: TimeCourse, conversions: Conversions, segment: Segment, late: bool) -> "_End":
        interval, members = segment.interval, conversions.snapshots[segment.number + late].members
        rows = course.rows_at(interval.end if late else interval.start)
        cells, codes = course.coordinates[rows].astype(float), course.label_codes[rows]
        grown = None if late else course.weights_at(interval.start, interval.duration)
        centred = cells - pd.DataFrame(cells).groupby(codes).transform("mean").to_numpy()
        pooled = centred.T @ centred / max(1, len(cells) - len(np.unique(codes)))
        chances = conversions.chances(segment.number, late)
        return cls(cells, codes, members, chances, np.ones(len(cells)) if grown is None else grown, pooled)

    def gaussian(self, code: int, other: int, is_origin: bool) -> Gaussian:
        """Of the cells of one conversion, shrunk toward the covariance within all labels.

        A bridge magnifies any direction that its origin seems to lack, so an origin is shrunk more.
        """
        rows = self.codes == code
        weights = self.chances[self.members[rows], other] * self.grown[rows] + 1e-12
        own, size = (
            Gaussian.from_cells(self.cells[rows], weights),
            weights.sum() ** 2 / (weights @ weights) - 1,
        )
        prior = len(own.mean) if is_origin else 1  # in cells
        return Gaussian.from_covariance(
            own.mean, (size * own.covariance + prior * self.pooled) / (size + prior)
        )

"""Curve the paths between two snapshots toward the cells, so that they cross less empty space.

Cells of the two snapshots are paired by exact transport. Around the middle of a pair's straight line, the
nearest observed cells lie off to one side: that offset is the pair's detour. A path takes the detour of the
pairs that pass near it, on a parabola that is zero at both snapshots, so no coupling and no fate changes.
"""

from collections.abc import Iterable

import numpy as np

from gsbcli.data.course import TimeCourse
from gsbcli.model.mean_path import shift
from gsbcli.neighbours import nearest_rows, squared_distances, subsample

_MOST_CELLS = 512  # of a snapshot
_NEAR_CELLS, _NEAR_PAIRS = 30, 10
_SNAPSHOTS_BESIDE = 2  # on each side of the interval, whose cells also show where the data lies
_INVERSE_ITERATIONS = 8
_SMALLEST_LOG = -30.0


def fit_detours(course: TimeCourse, number: int, bend: np.ndarray, seed: int) -> np.ndarray:
    """(3, pairs, d) for interval `number`: starts, ends, and detours beyond the mean path's `bend`."""
    times, rng = course.snapshot_times, np.random.default_rng([seed, number])
    starts, ends = _pairs(course, times[number], times[number + 1], rng)
    around = map(course.rows_at, times[max(0, number - _SNAPSHOTS_BESIDE) : number + 2 + _SNAPSHOTS_BESIDE])
    cells = course.coordinates[np.concatenate([r[subsample(len(r), _MOST_CELLS, rng)] for r in around])]
    count = min(_NEAR_CELLS, max(1, len(cells) // 4))
    points = starts, (starts + ends) / 2 + shift(bend, 0.5), ends
    first, middle, last = (cells[nearest_rows(at, cells, count)] - at[:, None] for at in points)
    # A cell is itself off the mean of its neighbours, and its path should stay as far off.
    pull = middle.mean(axis=1) - (first + last).mean(axis=1) / 2

    # Only the part across the line counts, since the part along it would change the pace and not the way.
    heading = (ends - starts) / np.linalg.norm(ends - starts, axis=1, keepdims=True).clip(min=1e-300)
    pull -= heading * (pull * heading).sum(axis=1, keepdims=True)
    # In a gap between two clouds the nearest cells lie ahead and behind, and say nothing of the way across.
    along = np.square(middle @ heading[..., None]).sum(axis=(1, 2))
    beside = 1 - along / np.square(middle).sum(axis=(1, 2)).clip(min=1e-300)
    pull *= np.square((2 * beside).clip(0, 1))[:, None]
    return np.stack([starts, ends, pull]).astype(course.coordinates.dtype)


def _pairs(course: TimeCourse, start: float, end: float, rng: np.random.Generator) -> Iterable[np.ndarray]:
    from scipy.optimize import linear_sum_assignment

    rows = course.rows_at(start), course.rows_at(end)
    count, drawn = min(_MOST_CELLS, max(map(len, rows))), []
    for own, weights in zip(rows, (course.weights_at(start, end - start), None), strict=True):
        order = rng.permutation(len(own))
        mass = np.cumsum(np.ones(len(own)) if weights is None else weights[order])
        chosen = order[np.searchsorted(mass, (np.arange(count) + 0.5) / count * mass[-1])]
        drawn.append(course.coordinates[own[chosen]].astype(float))
    # Centring changes no pair, and shortens the search.
    _, partners = linear_sum_assignment(squared_distances(*(cells - cells.mean(axis=0) for cells in drawn)))
    return drawn[0], drawn[1][partners]


class DetourField:
    """The detours of one interval, as a smooth function of place and of the interval's own time t."""

    def __init__(self, detours: np.ndarray) -> None:
        starts, ends, offsets = detours.astype(float)
        middles = (starts + ends) / 2
        reach = np.sort(squared_distances(middles, middles), axis=1)[:, 1 : _NEAR_PAIRS + 1]
        # In many dimensions every neighbour is far, so the kernel's width is how much their distances differ.
        width = float(np.median(reach[:, -1] - reach[:, 0])) if reach.size else 0.0
        self._centre, self._unit = (
            middles.mean(axis=0),
            max(width, 1e-4 * middles.var(axis=0).sum()) ** 0.5 or 1,
        )
        self._starts, self._ends = self._scaled(starts), self._scaled(ends)
        self._offsets, self._ones = offsets.astype(np.float32), np.ones(len(offsets), np.float32)

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        return np.asarray((points - self._centre) / self._unit, np.float32)

    def _peak(self, points: np.ndarray, t: float) -> np.ndarray:
        pairs = self._starts + np.float32(t) * (self._ends - self._starts)
        logits = self._scaled(points) @ (2 * pairs.T)
        logits -= np.square(pairs).sum(axis=1)
        logits -= logits.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(logits, _SMALLEST_LOG, out=logits), out=logits)
        return np.asarray(weights @ self._offsets / (weights @ self._ones)[:, None])

    def curved(self, points: np.ndarray, t: float) -> np.ndarray:
        return points + 4 * t * (1 - t) * self._peak(points, t) if 0 < t < 1 else points

    def straight(self, points: np.ndarray, t: float) -> np.ndarray:
        """The inverse of `curved`, as nearly as there is one: detours can bring two paths together."""
        guess = points
        for _ in range(_INVERSE_ITERATIONS if 0 < t < 1 else 0):
            guess = guess + (points - self.curved(guess, t)) / 2
        return guess

    def rate(self, points: np.ndarray, t: float) -> np.ndarray:
        """What the detour adds to dx/dt. Exact at the snapshots, where its change with place is nil."""
        return 4 * (1 - 2 * t) * self._peak(points, t)

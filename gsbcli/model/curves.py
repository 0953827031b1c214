"""Curve the paths between two snapshots. Both curves are zero at the snapshots, so they change no fate.

The *bend* is one shift for all cells, toward the trend of the snapshots around. It amounts to a term α(t) in
the reference's drift, as in `bdt`.

A *detour* takes a path toward the cells, so that it crosses less empty space.
Cells of the two snapshots are paired by exact transport. Around the middle of a pair's straight line, the
nearest observed cells lie off to one side: that offset is the pair's detour. A path takes the detour of the
pairs that pass near it, on a parabola.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from gsbcli.data.course import TimeCourse
from gsbcli.neighbours import nearest_rows, squared_distances, subsample

# Of the way from straight lines to a shape-preserving spline, which overshoots because means are noisy.
_SHARE = 0.5
_MOST_CELLS = 512  # of a snapshot
_NEAR_CELLS, _NEAR_PAIRS = 30, 10
_SNAPSHOTS_BESIDE = 2  # on each side of the interval, whose cells also show where the data lies
_INVERSE_ITERATIONS = 8
_SMALLEST_LOG = -30.0


def fit_bends(course: TimeCourse) -> np.ndarray:
    """(intervals, 2, d): how far the slope departs from the straight line's, at each end of each interval."""
    times = course.snapshot_times
    bends = np.zeros((len(times) - 1, 2, course.n_dims))
    if len(times) < 3:
        return bends
    from scipy.interpolate import PchipInterpolator

    # Growth moves the mean without moving a cell, so each step starts from the grown snapshot.
    steps = []
    for start, end in pairwise(times):
        ends = course.ends(start, end)
        steps.append(
            ends.target.mean(axis=0, dtype=float) - np.average(ends.source.astype(float), 0, ends.weights)
        )
    slopes = PchipInterpolator(times, np.cumsum([0 * steps[0], *steps], axis=0)).derivative()(times)
    lengths = np.diff(times)
    for number, length in enumerate(lengths):
        # A short neighbour says little about a long interval.
        beside = np.mean([lengths[other] for other in (number - 1, number + 1) if 0 <= other < len(lengths)])
        bends[number] = min(_SHARE, beside / length) * (length * slopes[number : number + 2] - steps[number])
    return bends


def shift(bend: np.ndarray, t: float) -> np.ndarray:
    return np.asarray(t * (1 - t) * ((1 - t) * bend[0] - t * bend[1]))


def shift_rate(bend: np.ndarray, t: float) -> np.ndarray:
    return np.asarray((1 - t) * (1 - 3 * t) * bend[0] - t * (2 - 3 * t) * bend[1])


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

"""Bend the population's path between two snapshots toward the trend of the snapshots around them.

The bend is one shift for all cells, and is zero at every snapshot, so it changes no coupling and no fate.
It amounts to a term α(t) in the reference's drift, as in `bdt`.
"""

from itertools import pairwise

import numpy as np

from gsbcli.data.course import TimeCourse

# Of the way from straight lines to a shape-preserving spline, which overshoots because means are noisy.
_SHARE = 0.5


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

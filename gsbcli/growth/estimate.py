"""Estimate growth from the snapshots alone, by unbalanced transport."""

from itertools import pairwise

import numpy as np

from gsbcli.data.course import TimeCourse
from gsbcli.errors import ConvergenceError
from gsbcli.growth.factors import with_growth
from gsbcli.log import logger
from gsbcli.neighbours import Neighbours, subsample

# On squared distances divided by their median.
_EPSILON, _SOURCE_STIFFNESS = 0.05, 0.3
_GROWTH_ITERATIONS = 3
_MOST_CELLS = 2000


def estimate_growth(course: TimeCourse, seed: int) -> TimeCourse:
    """Let source cells change their mass where that is cheaper than moving it, as Waddington-OT does.

    Snapshots do not show the size of the population, so growth is relative: its mean over an interval is 1.
    """
    growth, rng = np.ones(len(course.times)), np.random.default_rng(seed)
    for start, end in pairwise(course.snapshot_times):
        cells = course.at(start)
        source, target = (one[subsample(len(one), _MOST_CELLS, rng)] for one in (cells, course.at(end)))
        masses = Neighbours(source, _source_masses(source, target), seed).around(cells).mean(axis=1)
        growth[course.times == start] = (masses / masses.mean()) ** (1 / (end - start))
    low, high = np.quantile(growth[course.times < course.times.max()], [0.05, 0.95])
    logger.info(f"Estimated growth per unit of time: 90% of cells lie between {low:.3g} and {high:.3g}.")
    return with_growth(course, growth)


def _source_masses(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.spatial.distance import cdist

    cost = cdist(source, target, "sqeuclidean")
    cost = (cost - cost.min(axis=0)) / max(np.median(cost), 1e-3 * cost.mean(), 1e-300)
    kernel, masses = np.exp(-np.minimum(cost / _EPSILON, 200)), np.ones(len(source))
    for _ in range(_GROWTH_ITERATIONS):
        rows, before = np.ones(len(source)), masses
        for _ in range(2000):
            # The target's marginal is met exactly; the source's is only drawn toward its present masses.
            reach = kernel @ (1 / (rows @ kernel))
            masses, previous = rows * reach, masses
            masses /= masses.mean()
            rows = (before / reach) ** (_SOURCE_STIFFNESS / (_SOURCE_STIFFNESS + _EPSILON))
            rows /= rows.mean()
            if previous is not before and np.abs(masses - previous).mean() < 1e-6:
                break
        else:
            raise ConvergenceError(
                "The estimate of growth did not converge. Give growth by column or gene sets."
            )
    return masses

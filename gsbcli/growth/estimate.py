"""Estimate growth from the snapshots alone, by unbalanced transport."""

from itertools import pairwise

import numpy as np

from gsbcli.data.course import TimeCourse
from gsbcli.growth.factors import with_growth
from gsbcli.log import logger
from gsbcli.neighbours import Neighbours, subsample
from gsbcli.transport.sinkhorn import sinkhorn, soft_columns, stable_kernel

# On squared distances divided by their median.
_EPSILON, _SOURCE_STIFFNESS = 0.05, 0.3
_GROWTH_ITERATIONS = 3
_MOST_CELLS = 2000
_LEAST_MASS = 1e-8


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
    masses, even = np.ones(len(source)), np.ones(len(target))
    for _ in range(_GROWTH_ITERATIONS):
        # The target's marginal is met exactly; the source's is only drawn toward its present masses.
        g = sinkhorn(
            -cost.T / _EPSILON - np.log(masses),
            even,
            masses,
            relax=soft_columns(_SOURCE_STIFFNESS / _EPSILON),
            tolerance=1e-6,
        ).require("Give growth by column or gene sets, in place of `estimate_growth=True`.")
        plan = stable_kernel(g - cost.T / _EPSILON)
        masses = (1 / plan.sum(axis=1) @ plan * len(source) / len(target)).clip(min=_LEAST_MASS)
    return masses

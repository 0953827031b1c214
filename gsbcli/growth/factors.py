"""Each cell's growth: from a column, from gene sets, or from the snapshots by unbalanced transport."""

from dataclasses import replace
from itertools import pairwise

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.fitting import GrowthSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError
from gsbcli.io.cells import column_of
from gsbcli.log import logger, warn
from gsbcli.neighbours import Neighbours, subsample
from gsbcli.transport.sinkhorn import sinkhorn, soft_columns, stable_kernel

_MOST_LOG_GROWTH = 100
# On squared distances divided by their median.
_EPSILON, _SOURCE_STIFFNESS = 0.05, 0.3
_GROWTH_ITERATIONS = 3
_MOST_CELLS = 2000
_LEAST_MASS = 1e-8


def given_growth(
    course: TimeCourse, kept: np.ndarray, adata: ad.AnnData, settings: GrowthSettings, data: DataSettings
) -> TimeCourse:
    """`kept` marks the rows of `adata` that are in `course`."""
    if settings.key:
        growth = growth_from_column(
            column_of(adata.obs, settings.key, "growth_key")[kept], course.times == course.times.max()
        )
    elif settings.gene_sets:
        from gsbcli.growth.gene_sets import growth_from_genes

        growth = growth_from_genes(adata, settings, data)[kept]
    else:
        return course
    return with_growth(course, growth)


def growth_from_column(column: pd.Series, unused: np.ndarray | bool = False) -> np.ndarray:
    """The `unused` cells, those of the last snapshot, may lack a value."""
    growth = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(
        dtype=float, na_value=np.nan, copy=True
    )
    growth[np.isnan(growth) & unused] = 1.0
    bad = np.flatnonzero(~(np.isfinite(growth) & (growth >= 0)))
    if len(bad):
        raise GsbError(
            f"`growth_key={column.name!r}` must hold the factor by which each cell multiplies in one unit "
            f"of time (1 is no growth), but {len(bad):,} cells have a negative, missing or text value: "
            f"{column.index[bad[0]]!r} has {str(column.iloc[bad[0]])!r}. For a rate r, give exp(r)."
        )
    return growth


def with_growth(course: TimeCourse, growth: np.ndarray) -> TimeCourse:
    course, total = replace(course, growth=growth), 0.0
    for start, end in pairwise(course.snapshot_times):
        if not growth[course.times == start].any():
            raise GsbError(
                f"Every cell at time {start:g} has growth 0, so none would be left. 1 is no growth."
            )
        fastest = growth[course.times == start].max()
        total += (end - start) * abs(np.log(fastest))
        if total > _MOST_LOG_GROWTH:
            raise GsbError(
                f"By time {end:g}, growth would change a cell's weight by a factor of "
                f"10^{total / np.log(10):.0f}. It must be the factor in one unit of this experiment's time "
                f"(hours against days); found {fastest:g}."
            )
        weights = np.asarray(course.weights_at(start, end - start))
        effective = weights.sum() ** 2 / np.square(weights).sum()
        if effective < 0.05 * len(weights):
            warn(
                f"By time {end:g}, growth leaves the weight of only about {effective:.0f} of the "
                f"{len(weights):,} cells of time {start:g}. Check that it is per unit of this experiment's "
                "time (hours against days)."
            )
    return course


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

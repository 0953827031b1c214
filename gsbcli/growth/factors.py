"""Each cell's growth, from a column or from gene sets."""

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
from gsbcli.log import warn

_MOST_LOG_GROWTH = 100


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

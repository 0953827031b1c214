"""Regress columns of obs, such as cell-cycle scores or sex, out of the variable genes.

A slope is fitted within the cells of one time and condition (the within estimator). Fitted on all cells, it
would also take out whatever else changes while, say, cells stop dividing.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.cells import clean_labels
from gsbcli.io.readers.blocks import Matrix, sum_over_rows
from gsbcli.log import logger, warn

_MOST_TERMS = 100
_LEAST_WITHIN = 0.01  # of a term's variance; with less inside the snapshots, its slope is a guess


@dataclass(frozen=True)
class Covariates:
    """A column of numbers is one term, and a column of categories has one for each."""

    keys: np.ndarray
    levels: np.ndarray  # "" for numbers
    means: np.ndarray
    values: np.ndarray  # cells × terms, centred
    weights: np.ndarray  # cells × terms; their product with a gene gives its slopes


@dataclass(frozen=True)
class Regression:
    """The residuals are expression − mean − values @ slopes. They are dense, and so are never formed."""

    covariates: Covariates
    slopes: np.ndarray  # terms × genes
    products: np.ndarray  # terms × genes: values.T @ expression

    def factors(self, genes: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """`left.T @ right` is what the regression takes from the sums of products of `genes`."""
        values, slopes = self.covariates.values, self.slopes[:, genes]
        half = self.products[:, genes] - (values.T @ values) @ slopes / 2
        return np.vstack([half, slopes], dtype=np.float32), np.vstack([slopes, half], dtype=np.float32)

    def mostly_explained(self, variances: np.ndarray) -> np.ndarray:
        """Such genes are better left out whole: what a straight line leaves of them is bends and noise.

        None are marked where most would be, as by a cell's size in cytometry.
        """
        taken = np.einsum("tg,tg->g", *self.factors(slice(None))) / (len(self.covariates.values) - 1)
        marked = taken > variances / 2
        return marked & (marked.mean() < 0.5)


def covariates_of(obs: pd.DataFrame, names: tuple[str, ...], strata: np.ndarray) -> Covariates:
    """`strata` has a code for each cell's time and condition."""
    if absent := [name for name in names if name not in obs]:
        raise UsageError(
            f"The cells have no column {absent[0]!r} (`regress_out=`).{near_match(absent[0], obs.columns)} "
            f"The columns are: {listing(obs.columns)}."
        )
    terms = [(name, level) for name in dict.fromkeys(names) for level in _levels(obs[name])]
    if len(terms) > _MOST_TERMS:
        raise UsageError(
            f"`regress_out=` has {len(terms):,} columns and categories, and the limit is {_MOST_TERMS}. "
            "Numbers must be stored as numbers; for batches, see `batch_key=`."
        )
    keys, levels = (np.array(part, object) for part in zip(*terms, strict=True))
    values = _term_values(obs, keys, levels)
    if len(lacking := keys[np.isnan(values).any(axis=0)]):
        raise UsageError(
            f"{np.isnan(values).any(axis=1).sum():,} cell(s) have no value in {listing(pd.unique(lacking))} "
            "(`regress_out=`). Give every cell one."
        )
    within = values - pd.DataFrame(values).groupby(strata).transform("mean").to_numpy()
    spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    told = (within / spread).var(axis=0) >= _LEAST_WITHIN
    if untold := [name for name in names if not told[keys == name].any()]:
        raise UsageError(
            f"{listing(untold)} (`regress_out=`) hardly varies among the cells of one time and condition, so "
            "its effect cannot be told from theirs. Leave it out."
        )
    weights = np.linalg.pinv(within / spread * told, rcond=1e-6).T / spread
    logger.info(f"Regressing out {listing(names)}, by their slopes within each time and condition.")
    return Covariates(keys, levels, values.mean(axis=0), values - values.mean(axis=0), weights)


def regress(matrix: Matrix, covariates: Covariates) -> Regression:
    sums = sum_over_rows(matrix, _weighted_sums, np.hstack([covariates.weights, covariates.values]))
    return Regression(covariates, *np.split(sums, 2))


def covariate_shift(obs: pd.DataFrame, projection: Projection) -> np.ndarray | float:
    """What the fitted slopes add to the coordinates of any cells."""
    keys, levels, slopes = projection.covariate_keys, projection.covariate_levels, projection.covariate_slopes
    if keys is None or levels is None or slopes is None:
        return 0.0
    values = _term_values(obs, keys, levels) - projection.covariate_means
    if (lacking := np.isnan(values)).any():
        warn(
            f"{lacking.any(axis=1).sum():,} new cell(s) have no known value in "
            f"{listing(pd.unique(keys[lacking.any(axis=0)]))}, which was regressed out. They take its mean."
        )
    return -np.nan_to_num(values) @ slopes


def _weighted_sums(block: sparse.csr_matrix, weights: np.ndarray) -> np.ndarray:
    return np.asarray(block.T @ weights).T


def _levels(column: pd.Series) -> list[str]:
    if pd.api.types.is_numeric_dtype(column):
        return [""]
    return list(clean_labels(column, "regress_out").categories)


def _term_values(obs: pd.DataFrame, keys: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """NaN where a cell has no value, or a category that is not among the terms."""
    values = np.full((len(obs), len(keys)), np.nan)
    for key in (key for key in pd.unique(keys) if key in obs and obs[key].notna().any()):
        own = keys == key
        if not levels[own][0]:
            numbers = pd.to_numeric(obs[key].astype(object), errors="coerce").astype(float).to_numpy()
            values[:, own] = np.where(np.isfinite(numbers), numbers, np.nan)[:, None]
        else:
            codes = clean_labels(obs[key], "regress_out").set_categories(levels[own]).codes[:, None]
            values[:, own] = np.where(codes < 0, np.nan, codes == np.arange(own.sum()))
    return values

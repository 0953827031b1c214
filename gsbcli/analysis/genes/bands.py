"""Weighted means of measured expression, and their 95% bands.

A gene's level on the way to a fate is its mean at each snapshot, weighted by each cell's part in that fate's
ancestry, as in Waddington-OT (Schiebinger et al. 2019). A label or an arm is the case of weights 0 and 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special


@dataclass(frozen=True)
class Band:
    """Each is (groups, genes)."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def covering(self, other: "Band") -> "Band":
        return Band(self.mean, np.fmin(self.low, other.low), np.fmax(self.high, other.high))


class WeightedMeans:
    """The sums that the bands of one time need, gathered block by block."""

    def __init__(self, n_groups: int, n_genes: int) -> None:
        self.weight, self._squared_weight = np.zeros((2, n_groups, 1))
        self._sums = np.zeros((3, n_groups, n_genes))  # of w x, w² x and w² x²
        self._is_signed = np.zeros(n_genes, bool)

    def add(self, block: sparse.csr_matrix, weights: np.ndarray | sparse.csr_array) -> None:
        """`block` is cells × genes, and `weights` cells × groups."""
        values, weights = sparse.csr_array(block, dtype=float).T, weights.astype(float)
        squared = weights * weights
        self.weight[:, 0] += weights.sum(axis=0)
        self._squared_weight[:, 0] += squared.sum(axis=0)
        products = values @ weights, values @ squared, values.power(2) @ squared
        for total, product in zip(self._sums, products, strict=True):
            total += (product.toarray() if sparse.issparse(product) else product).T
        self._is_signed[block.indices[block.data < 0]] = True

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self._sums[0] / np.where(self.weight > 0, self.weight, np.nan))

    @property
    def n_cells(self) -> np.ndarray:
        """(groups, 1): Kish's effective number."""
        return np.asarray(self.weight**2 / self._squared_weight.clip(min=1e-300))

    def band(self) -> Band:
        """A score interval, as Wilson's is: the variance of counts grows with their mean.

        A gene that a few cells do not show therefore gets a band above zero, and not one of no width.
        """
        mean, n = self.mean, np.where(self.n_cells > 1, self.n_cells, np.nan)
        squares = self._sums[2] - 2 * mean * self._sums[1] + mean**2 * self._squared_weight
        variance = squares.clip(min=0) / self._squared_weight.clip(min=1e-300) * n / (n - 1)
        # The usual value of a cell that shows the gene stands in for what the group's few cells cannot tell.
        totals = self._sums[1].sum(axis=0)
        usual = np.divide(self._sums[2].sum(axis=0), totals, out=np.ones(len(totals)), where=totals > 0)
        growth = np.where(self._is_signed, 0, (n * variance + usual**2) / np.abs(n * mean + usual))
        factor = special.stdtrit((n - 1).clip(min=1), 0.975) ** 2 / n
        shift = factor * growth / 2
        reach = np.sqrt(shift**2 + factor * variance)
        # Upward the variance grows. Downward it may too, as in a gene that nearly all cells show.
        low = mean - np.sqrt(factor * variance)
        return Band(mean, self.clipped(low), mean + shift + reach)

    def clipped(self, low: np.ndarray) -> np.ndarray:
        return np.where(self._is_signed, low, low.clip(min=0))


def replicate_band(mean: np.ndarray, means: np.ndarray, weights: np.ndarray) -> Band:
    """Around the pooled `mean` (groups, genes), from `means` (replicates, groups, genes) and their `weights`.

    The variance is the cluster-robust one with the correction of Bell and McCaffrey (2002), which for
    replicates of one size gives Student's interval. It is NaN for a group that only one replicate has.
    """
    shares = weights / weights.sum(axis=0).clip(min=1e-300)
    count = (shares > 1e-9).sum(axis=0)
    misses = np.nan_to_num(means - mean)
    variance = (shares**2 * misses**2 / (1 - shares).clip(min=1e-9)).sum(axis=0)
    freedom = (1 / (shares**2).sum(axis=0).clip(min=1e-300) - 1).clip(1, 1e6)
    reach = np.where(count > 1, special.stdtrit(freedom, 0.975) * np.sqrt(variance), np.nan)
    return Band(mean, mean - reach, mean + reach)

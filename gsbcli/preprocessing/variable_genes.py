"""Each gene's moments, and the choice of variable genes that scanpy's Cell Ranger flavour makes.

The tests hold this against scanpy, whose import alone takes longer than preprocessing 10,000 cells.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.errors import GsbError
from gsbcli.io.readers.blocks import Matrix, sum_over_rows, with_values

_FEWEST_TO_BIN = 200  # genes; Cell Ranger's flavour compares each with the others in one of 20 bins
_FEWEST_TO_VOTE = 20  # cells of a batch


@dataclass(frozen=True)
class GeneMoments:
    mean: np.ndarray
    variance: np.ndarray
    unlogged_mean: np.ndarray


def gene_moments(
    matrix: Matrix, batches: np.ndarray | None, unlog: bool
) -> tuple[GeneMoments, list[GeneMoments]]:
    """Over all cells, and within each batch that is large enough. `batches` are codes from 0."""
    codes = np.zeros(matrix.shape[0], np.int8) if batches is None else batches
    sizes = np.bincount(codes)
    sums = sum_over_rows(matrix, partial(_sums, n_batches=len(sizes), unlog=unlog), codes)
    within = [_moments(own, size) for own, size in zip(sums, sizes, strict=True) if size >= _FEWEST_TO_VOTE]
    return _moments(sums.sum(axis=0), len(codes)), within


def _sums(block: sparse.csr_matrix, codes: np.ndarray, n_batches: int, unlog: bool) -> np.ndarray:
    sums = np.zeros((n_batches, 3, block.shape[1]))
    for code in np.unique(codes):
        part = block if n_batches == 1 else block[codes == code]
        values, ones = part.data.astype(np.float64), np.ones(part.shape[0])
        sums[code, 0] = ones @ with_values(part, values)
        sums[code, 1] = ones @ with_values(part, np.square(values, out=values))
        if unlog:
            sums[code, 2] = ones.astype(np.float32) @ with_values(part, np.exp(part.data) - 1)
    return sums


def _moments(sums: np.ndarray, n: int) -> GeneMoments:
    mean, square, unlogged_mean = sums / n
    return GeneMoments(mean, np.maximum(square - mean**2, 0) * n / (n - 1), unlogged_mean)


def variable_genes(
    whole: GeneMoments,
    batches: list[GeneMoments],
    n_top: int,
    scaled: bool,
    excluded: np.ndarray | np.bool_ = np.False_,
) -> np.ndarray:
    """The positions of the `n_top` most variable genes, in their own order.

    With batches, those that are among the top in most batches come first, and then the higher mean score.
    """
    varying = _varying(whole, excluded)
    if len(varying) < 2:
        raise GsbError("Fewer than two genes vary between the cells, so there is nothing to embed.")
    if len(varying) <= n_top:
        return varying
    votes, total = np.zeros((2, len(whole.mean)))
    for moments in batches if len(batches) > 1 else [whole]:
        own = _varying(moments, excluded)
        scores = _scores(moments.mean[own], moments.variance[own], scaled)
        votes[own[np.argsort(-scores, kind="stable")[:n_top]]] += 1
        total[own] += scores
    return np.sort(varying[np.lexsort((-total[varying], -votes[varying]))[:n_top]])


def _varying(moments: GeneMoments, excluded: np.ndarray | np.bool_) -> np.ndarray:
    return np.flatnonzero((moments.variance > 1e-12 * moments.mean**2) & ~excluded)


def _scores(mean: np.ndarray, variance: np.ndarray, scaled: bool) -> np.ndarray:
    if scaled:
        return variance
    dispersion = variance / mean
    if len(mean) < _FEWEST_TO_BIN:
        return dispersion
    mean = mean * (1 + np.linspace(0, 1e-9, len(mean)))  # tied means are parted, so that no bin is empty
    bins = np.searchsorted(np.percentile(mean, np.arange(10, 105, 5)), mean)
    excess = pd.Series(dispersion) - pd.Series(dispersion).groupby(bins).transform("median")
    scores = excess / excess.abs().groupby(bins).transform("median")
    return np.nan_to_num(scores.to_numpy(), nan=-np.inf, posinf=0.0, neginf=-np.inf)  # a bin without spread

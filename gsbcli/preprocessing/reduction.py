"""Variable genes and PCA, by scanpy."""

import warnings
from dataclasses import dataclass
from functools import partial

import anndata as ad
import numpy as np
from scipy import sparse

from gsbcli.data import keys
from gsbcli.errors import GsbError
from gsbcli.io.readers.blocks import Matrix, is_lazy, over_rows, with_values
from gsbcli.io.readers.content import unlogged

_FEWEST_TO_BIN = 200  # genes; Cell Ranger's flavour compares each with the others in one of 20 bins
_VALUES_AT_ONCE = 2**18
_FILL_FOR_DENSE = 1 / 8  # so that a passing dense copy is at most four times the sparse one
_ARPACK_FLOPS_PER_VALUE = 30_000  # as many as BLAS does in the same time


@dataclass(frozen=True)
class GeneMoments:
    mean: np.ndarray
    variance: np.ndarray
    unlogged_mean: np.ndarray


def gene_moments(matrix: Matrix, base: float | None) -> GeneMoments:
    n = matrix.shape[0]
    mean, square, unlogged_mean = np.sum(over_rows(matrix, partial(_sums, base=base)), axis=0) / n
    return GeneMoments(mean, np.maximum(square - mean**2, 0) * n / (n - 1), unlogged_mean)


def _sums(block: sparse.csr_matrix, base: float | None) -> np.ndarray:
    sums = np.zeros((3, block.shape[1]))
    step = max(1, _VALUES_AT_ONCE * block.shape[0] // max(1, block.nnz))
    for start in range(0, block.shape[0], step):  # float64, a little at a time
        part = block[start : start + step]
        values, ones = part.data.astype(np.float64), np.ones(part.shape[0])
        sums[0] += ones @ with_values(part, values)
        sums[1] += ones @ with_values(part, np.square(values, out=values))
        if base:
            sums[2] += ones.astype(np.float32) @ unlogged(part, base)
    return sums


def variable_genes(moments: GeneMoments, n_top: int, scaled: bool) -> np.ndarray:
    """The positions of the `n_top` most variable genes, in their own order."""
    varying = np.flatnonzero(moments.variance > 1e-12 * moments.mean**2)
    if len(varying) < 2:
        raise GsbError("Fewer than two genes vary between the cells, so there is nothing to embed.")
    if len(varying) <= n_top:
        return varying
    mean, variance = moments.mean[varying], moments.variance[varying]
    if scaled:
        score = variance
    elif len(varying) < _FEWEST_TO_BIN:
        score = variance / mean
    else:
        score = _cell_ranger_dispersion(mean, variance)
    return np.sort(varying[np.argsort(-score, kind="stable")[:n_top]])


def _cell_ranger_dispersion(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    import scanpy as sc

    # scanpy fails on tied bin edges, so tied means are parted by a hair.
    mean = mean * (1 + np.linspace(0, 1e-9, len(mean)))
    # It needs only each gene's mean and variance. Two rows that have them spare it a pass over the cells.
    stand_in = ad.AnnData(mean + np.sqrt(variance / 2) * np.array([[-1.0], [1.0]]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a bin of equal genes has no spread
        table = sc.pp.highly_variable_genes(stand_in, flavor="cell_ranger", inplace=False)
    return np.nan_to_num(table["dispersions_norm"].to_numpy(), nan=-np.inf, posinf=0.0)


def principal_components(
    matrix: Matrix, mean: np.ndarray, n_components: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates and the axes. Each axis points along its largest loading, whichever solver found it."""
    import scanpy as sc

    centred = partial(_dense_and_centred, mean=mean.astype(np.float32))
    if is_lazy(matrix):
        data, solver = matrix.map_blocks(centred, meta=np.zeros((0, 0), np.float32)), "covariance_eigh"
    elif n_components >= min(matrix.shape) - 1:  # beyond ARPACK
        data, solver = centred(matrix), "full"
    elif _quicker_dense(matrix):
        data, solver = centred(matrix), "covariance_eigh"
    else:
        data, solver = matrix, "arpack"
    holder = ad.AnnData(data)
    sc.pp.pca(holder, n_components, svd_solver=solver, random_state=seed if solver == "arpack" else 0)
    axes = np.asarray(holder.varm["PCs"], np.float32)
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(n_components)])
    return np.asarray(holder.obsm[keys.PCA], np.float32) * signs, axes * signs


def _dense_and_centred(block: sparse.csr_matrix, mean: np.ndarray) -> np.ndarray:
    """BLAS is many times quicker than a sparse product, and centring first makes float32 enough."""
    dense = block.toarray()
    dense -= mean
    return dense


def _quicker_dense(matrix: sparse.csr_matrix) -> bool:
    """Whether one covariance and its eigenvectors cost less than ARPACK's hundreds of passes."""
    n_cells, n_genes = matrix.shape
    well_filled = matrix.nnz > _FILL_FOR_DENSE * n_cells * n_genes
    return well_filled and (n_cells + 8 * n_genes) * n_genes**2 < _ARPACK_FLOPS_PER_VALUE * matrix.nnz

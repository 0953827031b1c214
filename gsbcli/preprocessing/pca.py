"""Principal components of a sparse matrix, which is never centred or made dense as a whole.

Both routes are exact: Lanczos steps through the cells, or one pass that sums the covariance.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh
from threadpoolctl import threadpool_limits

from gsbcli.io.readers.blocks import Matrix, is_lazy, over_rows, select, sum_over_rows
from gsbcli.parallel import workers

_FILL_FOR_DENSE = 0.05  # above it, BLAS on a gene's zeros as well beats a sparse product
_DENSE_VALUES = 2**23
_FLOPS_PER_VALUE = 20_000  # that BLAS does while Lanczos takes all its steps over one stored value
_TOLERANCE = 1e-5  # of an eigenvalue; float32 products allow little better
_FEW_GENES = 600  # up to here, a whole eigendecomposition is as quick as Lanczos


@threadpool_limits.wrap(1, "blas")  # the blocks have the threads, and a split product rounds differently
def principal_components(
    matrix: Matrix,
    genes: np.ndarray,
    mean: np.ndarray,
    fill: np.ndarray,
    n_components: int,
    seed: int,
    threads: int,
    taken: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates and the axes of the columns `genes`, each with its `mean` and `fill`ed share.

    The axes are found after `left.T @ right`, of the pair `taken`, is taken from the sums of products.
    """
    n_cells, n_genes, mean = matrix.shape[0], len(genes), mean.astype(np.float32)
    left, right = taken or (np.zeros((0, n_genes), np.float32),) * 2
    whole = n_genes <= max(_FEW_GENES, 4 * n_components)
    quicker = (n_cells + n_genes) * n_genes**2 < _FLOPS_PER_VALUE * n_cells * fill.sum()
    if not (is_lazy(matrix) or whole or quicker):
        blocks = over_rows(matrix, partial(_columns, genes=genes), scale=2)
        axes = pointed(_axes_through_cells(blocks, mean, (left, right), n_components, seed, threads))
        return np.concatenate([_project(block, mean, axes) for block in blocks]), axes
    matrix = select(matrix, genes=genes)
    common = fill > _FILL_FOR_DENSE
    products = partial(_products, common=common, mean=mean[common])
    covariance = sum_over_rows(matrix, products, scale=8)
    rare_mean = mean[~common]
    covariance[common.sum() :, common.sum() :] -= np.outer(n_cells * rare_mean, rare_mean)
    order = np.argsort(~common, kind="stable")
    if taken:
        covariance -= left[:, order].T @ right[:, order]
    axes = np.empty((n_genes, n_components), np.float32)
    axes[order] = (
        linalg.eigh(covariance.astype(np.float64), driver="evd")[1][:, : -n_components - 1 : -1]
        if whole
        else _lanczos(covariance.dot, n_genes, n_components, seed)
    )
    axes = pointed(axes)
    return np.concatenate(over_rows(matrix, partial(_project, mean=mean, axes=axes))), axes


def pointed(axes: np.ndarray) -> np.ndarray:
    """Each axis points along its largest loading, whichever solver found it."""
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return np.ascontiguousarray(axes * signs, np.float32)


def _columns(block: sparse.csr_matrix, genes: np.ndarray) -> sparse.csr_matrix:
    return select(block, genes=genes).copy()


def _project(block: sparse.csr_matrix, mean: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return block @ axes - mean @ axes


def _lanczos(product: Callable[[np.ndarray], np.ndarray], size: int, count: int, seed: int) -> np.ndarray:
    start = np.random.default_rng(seed).standard_normal(size, np.float32)
    operator = LinearOperator((size, size), product, dtype=np.float32)
    return eigsh(operator, count, v0=start, tol=_TOLERANCE)[1][:, ::-1]


def _axes_through_cells(
    blocks: list[sparse.csr_matrix],
    mean: np.ndarray,
    taken: tuple[np.ndarray, np.ndarray],
    count: int,
    seed: int,
    threads: int,
) -> np.ndarray:
    pairs = [(block, block.T) for block in blocks]

    def product(vector: np.ndarray) -> np.ndarray:
        def there_and_back(pair: tuple[sparse.csr_matrix, sparse.csc_matrix]) -> np.ndarray:
            scores = pair[0] @ vector - centre
            return pair[1] @ scores - scores.sum() * mean

        centre = mean @ vector
        return np.sum(list(pool.map(there_and_back, pairs)), axis=0) - taken[0].T @ (taken[1] @ vector)

    with workers(threads) as pool:
        return _lanczos(product, len(mean), count, seed)


def _products(block: sparse.csr_matrix, common: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Genes × genes, the `common` ones first. Those are centred, which makes float32 enough."""
    split, products = len(mean), np.zeros((len(common), len(common)), np.float32)
    filled, rare = (select(block, genes=np.flatnonzero(kind)) for kind in (common, ~common))
    step = _DENSE_VALUES // max(1, split)
    for start in range(0, block.shape[0], step):
        dense = filled[start : start + step].toarray()
        dense -= mean
        products[:split, :split] += dense.T @ dense
        products[split:, :split] += rare[start : start + step].T @ dense
    products[:split, split:] = products[split:, :split].T
    products[split:, split:] = (rare.T.tocsr() @ rare).toarray()
    return products

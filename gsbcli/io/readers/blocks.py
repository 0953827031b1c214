"""A cells × genes matrix as blocks of CSR rows: one block in memory, or many in a Dask array.

Code written against these functions gives the same result either way.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

Matrix = Any  # a float32 CSR matrix, or a Dask array of them
Result = TypeVar("Result")


def is_lazy(matrix: Any) -> bool:
    return hasattr(matrix, "dask")


def as_rows(matrix: Any) -> Matrix:
    """Float32 CSR with sorted entries and no stored zeros. It may share memory, so never write to it."""
    if is_lazy(matrix):
        return map_rows(matrix.rechunk({1: -1}), as_rows)
    if hasattr(matrix, "to_memory"):  # an AnnData opened with backed="r"
        matrix = matrix.to_memory()
    rows = sparse.csr_matrix(
        matrix if sparse.issparse(matrix) else np.asarray(matrix, np.float32), dtype=np.float32
    )
    if not (rows.has_canonical_format and rows.data.all()):
        rows = rows.copy()
        rows.sum_duplicates()
        rows.eliminate_zeros()
    return rows


def with_values(block: sparse.csr_matrix, values: np.ndarray) -> sparse.csr_matrix:
    return sparse.csr_matrix((values, block.indices, block.indptr), shape=block.shape)


def row_sums(block: sparse.csr_matrix) -> np.ndarray:
    sums = np.zeros(block.shape[0])
    filled = np.diff(block.indptr) > 0
    sums[filled] = np.add.reduceat(block.data, block.indptr[:-1][filled])
    return sums


def over_rows(matrix: Matrix, function: Callable[..., Result], *per_cell: np.ndarray) -> list[Result]:
    """`function(block, *its rows of per_cell)` for each block."""
    if not is_lazy(matrix):
        return [function(matrix, *per_cell)]
    import dask

    blocks = zip(matrix.to_delayed().ravel(), _slices(matrix), strict=True)
    tasks = [dask.delayed(function)(block, *(part[rows] for part in per_cell)) for block, rows in blocks]
    return list(dask.compute(*tasks))


def map_rows(matrix: Matrix, function: Callable[[Any], Any]) -> Matrix:
    """`function` turns each block into a CSR block of the same shape."""
    if not is_lazy(matrix):
        return function(matrix)
    return matrix.map_blocks(function, meta=sparse.csr_matrix((0, 0), dtype=np.float32))


def select(matrix: Matrix, cells: np.ndarray | None = None, genes: np.ndarray | None = None) -> Matrix:
    """`cells` is a mask; `genes` are positions, in any order."""
    if not is_lazy(matrix):
        if cells is not None and not cells.all():
            matrix = matrix[cells]
        if genes is not None and not np.array_equal(genes, np.arange(matrix.shape[1])):
            matrix = matrix[:, genes]
            if (np.diff(genes) < 0).any():
                matrix.sort_indices()
        return matrix
    import dask
    import dask.array as da

    kept = np.ones(matrix.shape[0], bool) if cells is None else cells
    width, shared = matrix.shape[1] if genes is None else len(genes), dask.delayed(genes)
    meta = sparse.csr_matrix((0, 0), dtype=np.float32)
    parts = [
        da.from_delayed(
            dask.delayed(select)(block, kept[rows], shared), (int(kept[rows].sum()), width), meta=meta
        )
        for block, rows in zip(matrix.to_delayed().ravel(), _slices(matrix), strict=True)
        if kept[rows].any()
    ]
    return da.concatenate(parts)


def stack(matrices: list[Matrix]) -> Matrix:
    if not any(map(is_lazy, matrices)):
        return sparse.vstack(matrices, format="csr")
    import dask.array as da

    return da.concatenate([m if is_lazy(m) else da.from_array(m, chunks=-1, asarray=False) for m in matrices])


def _slices(matrix: Matrix) -> list[slice]:
    ends = np.cumsum(matrix.chunks[0])
    return [slice(end - size, end) for size, end in zip(matrix.chunks[0], ends, strict=True)]

"""A cells × genes matrix as blocks of CSR rows: views of one in memory, or the chunks of a Dask array.

Code written against these functions gives the same result either way, and on any number of threads. A block's
temporary arrays are small enough to stay in the processor's cache.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from gsbcli.errors import GsbError
from gsbcli.parallel import in_threads

Matrix = Any  # a float32 CSR matrix, or a Dask array of them
Result = TypeVar("Result")
_VALUES_PER_BLOCK = 2**20
_threads: ContextVar[int] = ContextVar("threads", default=1)


@contextmanager
def block_threads(count: int) -> Iterator[None]:
    """Inside, the blocks of a matrix in memory are shared among `count` threads."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def is_lazy(matrix: Any) -> bool:
    return hasattr(matrix, "dask")


def as_rows(matrix: Any) -> Matrix:
    """Float32 CSR with sorted entries and no stored zeros. It may share memory with `matrix`."""
    if is_lazy(matrix):
        return _map_chunks(matrix.rechunk({1: -1}), as_rows)
    if hasattr(matrix, "to_memory"):  # an AnnData opened with backed="r"
        matrix = matrix.to_memory()
    if not sparse.issparse(matrix):
        return _from_dense(np.atleast_2d(np.asarray(matrix)))
    _check_indices(matrix)
    rows = sparse.csr_matrix(matrix)
    rows = with_values(rows, rows.data.astype(np.float32, copy=False))
    if not (rows.has_canonical_format and rows.data.all()):
        rows = rows.copy()
        rows.sum_duplicates()
        rows.eliminate_zeros()
    return rows


def _check_indices(matrix: Any) -> None:
    """SciPy trusts them, and damaged ones would crash the process."""
    if matrix.format in ("csr", "csc") and len(matrix.indices):
        width = matrix.shape[matrix.format == "csr"]
        unsigned = matrix.indices.view(
            f"u{matrix.indices.itemsize}"
        )  # so that one pass finds negative ones too
        if unsigned.max() >= width or (np.diff(matrix.indptr) < 0).any():
            raise GsbError("A sparse matrix has indices outside its shape, so its file is damaged.")


def with_values(block: sparse.csr_matrix, values: np.ndarray) -> sparse.csr_matrix:
    return _csr(values, block.indices, block.indptr, block.shape)


def row_sums(block: sparse.csr_matrix) -> np.ndarray:
    sums = np.zeros(block.shape[0])
    filled = np.diff(block.indptr) > 0
    sums[filled] = np.add.reduceat(block.data, block.indptr[:-1][filled])
    return sums


def over_rows(
    matrix: Matrix, function: Callable[..., Result], *per_cell: np.ndarray, scale: int = 1
) -> list[Result]:
    """`function(block, *its rows of per_cell)` for each block. `scale` makes those in memory larger."""
    if not is_lazy(matrix):
        return list(_results(matrix, function, per_cell, scale))
    import dask

    return list(dask.compute(*_tasks(matrix, function, per_cell)))


def sum_over_rows(
    matrix: Matrix, function: Callable[..., np.ndarray], *per_cell: np.ndarray, scale: int = 1
) -> np.ndarray:
    """The sum of `over_rows`, without holding all its terms."""
    if not is_lazy(matrix):
        return reduce(operator.iadd, _results(matrix, function, per_cell, scale))
    import dask

    return reduce(dask.delayed(operator.add), _tasks(matrix, function, per_cell)).compute()


def map_values(matrix: Matrix, function: Callable[[sparse.csr_matrix], np.ndarray]) -> Matrix:
    """`function` gives each block's new values. The result shares its indices with `matrix`."""
    if is_lazy(matrix):
        return _map_chunks(matrix, partial(map_values, function=function))
    values = np.empty(matrix.nnz, np.float32)

    def fill(block: sparse.csr_matrix, starts: np.ndarray) -> None:
        if block.nnz:
            values[starts[0] : starts[0] + block.nnz] = function(block)

    over_rows(matrix, fill, matrix.indptr)
    return with_values(matrix, values)


def select(
    matrix: Matrix, cells: np.ndarray | None = None, genes: np.ndarray | None = None, overwrite: bool = False
) -> Matrix:
    """`cells` is a mask; `genes` are positions, in any order. `overwrite` reuses and so spoils `matrix`."""
    cells = np.ones(matrix.shape[0], bool) if cells is None else cells
    if genes is not None and np.array_equal(genes, np.arange(matrix.shape[1])):
        genes = None
    if genes is None and cells.all():
        return matrix
    width = matrix.shape[1] if genes is None else len(genes)
    if is_lazy(matrix):
        return _select_chunks(matrix, cells, genes, width)
    if genes is not None and (np.diff(genes) <= 0).any():
        matrix = select(matrix, cells)[:, genes]
        matrix.sort_indices()
        return matrix
    new_column = None
    if genes is not None:
        new_column = np.full(matrix.shape[1], -1, matrix.indices.dtype)
        new_column[genes] = np.arange(width)
    parts = _results(matrix, partial(_select_block, new_column=new_column), (cells,), 1)
    # A block's result is written no further than where the block ended, so none is spoilt before it is read.
    data, indices = (matrix.data, matrix.indices) if overwrite else _room(matrix.nnz, matrix.indices.dtype)
    return _join(parts, data, indices, width)


def stack(matrices: list[Matrix]) -> Matrix:
    if not any(map(is_lazy, matrices)):
        return sparse.vstack(matrices, format="csr")
    import dask.array as da

    return da.concatenate([m if is_lazy(m) else da.from_array(m, chunks=-1, asarray=False) for m in matrices])


_Part = tuple[np.ndarray, np.ndarray, np.ndarray]  # values, their columns, and each row's number of them


def _csr(values: np.ndarray, columns: np.ndarray, starts: np.ndarray, shape: Any) -> sparse.csr_matrix:
    """SciPy's constructor would copy an array that is a small view of another."""
    matrix = sparse.csr_matrix(shape, dtype=values.dtype)
    matrix.data, matrix.indices, matrix.indptr = values, columns, starts
    return matrix


def _results(
    matrix: sparse.csr_matrix, function: Callable[..., Result], per_cell: tuple[np.ndarray, ...], scale: int
) -> Iterator[Result]:
    def apply(rows: tuple[int, int]) -> Result:
        starts = matrix.indptr[rows[0] : rows[1] + 1]
        values, columns = (array[starts[0] : starts[-1]] for array in (matrix.data, matrix.indices))
        block = _csr(values, columns, starts - starts[0], (len(starts) - 1, matrix.shape[1]))
        return function(block, *(part[slice(*rows)] for part in per_cell))

    size = scale * _VALUES_PER_BLOCK
    inner = np.unique(np.searchsorted(matrix.indptr, np.arange(size, matrix.nnz, size)))
    bounds = list(pairwise([0, *inner[inner < matrix.shape[0]].tolist(), matrix.shape[0]]))
    threads = min(_threads.get(), len(bounds))
    return in_threads(apply, bounds, threads) if threads > 1 else map(apply, bounds)


def _select_block(block: sparse.csr_matrix, cells: np.ndarray, new_column: np.ndarray | None) -> _Part:
    block = block if cells.all() else block[cells]
    if new_column is None:
        return block.data, block.indices, np.diff(block.indptr)
    columns = new_column.take(block.indices, mode="wrap")  # spares a check that `as_rows` has made
    gone = columns < 0
    if np.count_nonzero(gone) < block.nnz // 50:  # a mask copies long runs quickly, and short ones slowly
        starts, kept = block.indptr - np.searchsorted(np.flatnonzero(gone), block.indptr), ~gone
        return block.data[kept], columns[kept], np.diff(starts)
    kept = np.flatnonzero(~gone)
    return block.data.take(kept), columns.take(kept), np.diff(np.searchsorted(kept, block.indptr))


def _from_dense(matrix: np.ndarray) -> sparse.csr_matrix:
    """SciPy's own conversion takes several times the matrix's memory."""

    def part(rows: np.ndarray) -> _Part:
        rows = np.ascontiguousarray(rows, np.float32)
        filled = rows != 0
        kept = np.flatnonzero(filled)
        return rows.take(kept), kept % rows.shape[1], filled.sum(axis=1)

    pieces = np.array_split(matrix, 1 + matrix.size // _VALUES_PER_BLOCK)
    count = int(np.count_nonzero(matrix))
    return _join(map(part, pieces), *_room(count, np.int32 if count < 2**31 else np.int64), matrix.shape[1])


def _room(count: int, index_type: Any) -> tuple[np.ndarray, np.ndarray]:
    """The system gives memory only to the pages that are then written."""
    return np.empty(count, np.float32), np.empty(count, index_type)


def _join(parts: Iterable[_Part], values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_matrix:
    end, lengths = 0, [np.zeros(1, int)]
    for own_values, own_columns, own_lengths in parts:
        start, end = end, end + len(own_values)
        values[start:end], columns[start:end] = own_values, own_columns
        lengths.append(own_lengths)
    starts = np.cumsum(np.concatenate(lengths)).astype(columns.dtype)
    return _csr(values[:end], columns[:end], starts, (len(starts) - 1, width))


def _slices(matrix: Matrix) -> list[slice]:
    ends = np.cumsum(matrix.chunks[0])
    return [slice(end - size, end) for size, end in zip(matrix.chunks[0], ends, strict=True)]


def _tasks(matrix: Matrix, function: Callable[..., Any], per_cell: tuple[np.ndarray, ...]) -> list[Any]:
    import dask

    chunks = zip(matrix.to_delayed().ravel(), _slices(matrix), strict=True)
    return [dask.delayed(function)(chunk, *(part[rows] for part in per_cell)) for chunk, rows in chunks]


def _map_chunks(matrix: Matrix, function: Callable[[Any], sparse.csr_matrix]) -> Matrix:
    return matrix.map_blocks(function, meta=sparse.csr_matrix((0, 0), dtype=np.float32))


def _select_chunks(matrix: Matrix, cells: np.ndarray, genes: np.ndarray | None, width: int) -> Matrix:
    import dask
    import dask.array as da

    shared, meta = dask.delayed(genes), sparse.csr_matrix((0, 0), dtype=np.float32)
    parts = [
        da.from_delayed(
            dask.delayed(select)(chunk, cells[rows], shared), (int(cells[rows].sum()), width), meta=meta
        )
        for chunk, rows in zip(matrix.to_delayed().ravel(), _slices(matrix), strict=True)
        if cells[rows].any()
    ]
    return da.concatenate(parts)

"""Write X and the layers in anndata's CSR layout, in half the room that anndata takes for streamed ones.

Columns are stored as int32. Matrices that are filled in the same places, as counts and their logs are, hold
one array of them between them, through an HDF5 hard link, which looks like a copy to every reader.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import h5py
import numpy as np
from scipy import sparse

_CHUNKS_AT_ONCE = 4  # of a Dask array, for its threads to share
_VALUES_PER_HDF5_CHUNK = 2**18


def is_csr(matrix: Any) -> bool:
    """In memory, or as the chunks of a Dask array."""
    example = getattr(matrix, "_meta", matrix)
    return sparse.issparse(example) and example.format == "csr"


def write_rows(file: h5py.File, matrices: Mapping[str, Any], between: Callable[[], None]) -> None:
    """Streamed `matrices` are computed together, so their source is read once. `between` may raise."""
    groups = [file.create_group(name) for name in matrices]
    given = list(matrices.values())
    streamed = [matrix for matrix in given if hasattr(matrix, "dask")]
    starts: list[list[np.ndarray]] = [[np.zeros(1, np.int64)] for _ in given]
    sharing = set(range(1, len(given)))
    for blocks in _runs_of_cells(given, streamed[0].chunks[0]) if streamed else [given]:
        for at in [at for at in sharing if not _same(blocks[at].indices, blocks[0].indices)]:
            sharing.remove(at)
            if "indices" in groups[0]:
                groups[0].copy("indices", groups[at])
        for at, (group, block) in enumerate(zip(groups, blocks, strict=True)):
            between()
            _append(group, "data", block.data, bool(streamed))
            if at not in sharing:
                columns = block.indices.astype(_index_type(block.shape[1]), copy=False)
                _append(group, "indices", columns, bool(streamed))
            starts[at].append(starts[at][-1][-1] + block.indptr[1:].astype(np.int64))
    for at, (group, matrix) in enumerate(zip(groups, given, strict=True)):
        if at in sharing:
            group["indices"] = groups[0]["indices"]
        group["indptr"] = np.concatenate(starts[at]).astype(_index_type(len(group["data"])))
        group.attrs.update(
            {"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": matrix.shape}
        )


def _runs_of_cells(matrices: list[Any], sizes: Sequence[int]) -> Iterator[Sequence[Any]]:
    import dask

    runs = list(pairwise(np.unique(np.cumsum([0, *sizes])).tolist())) or [(0, 0)]
    for first in range(0, len(runs), _CHUNKS_AT_ONCE):
        batch = runs[first : first + _CHUNKS_AT_ONCE]
        yield from dask.compute(*([matrix[start:end] for matrix in matrices] for start, end in batch))


def _same(columns: np.ndarray, others: np.ndarray) -> bool:
    return columns is others or np.array_equal(columns, others)


def _index_type(largest: int) -> type:
    return np.int32 if largest < 2**31 else np.int64


def _append(group: h5py.Group, name: str, values: np.ndarray, more_follow: bool) -> None:
    if name in group:
        stored = group[name]
        stored.resize((len(stored) + len(values),))
        stored[len(stored) - len(values) :] = values
    elif more_follow:
        group.create_dataset(name, data=values, maxshape=(None,), chunks=(_VALUES_PER_HDF5_CHUNK,))
    else:
        group[name] = values

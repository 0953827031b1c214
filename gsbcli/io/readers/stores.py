"""Read AnnData from .h5ad and zarr: whole, or with its matrices left on disk as Dask arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np

from gsbcli.io.artifacts.h5ad import read_h5ad, record_of
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.unpacking import check_arrays
from gsbcli.log import warn

_VALUES_PER_CHUNK = 8_000_000
_CELLS_PER_CHUNK = 10_000  # PCA makes a chunk's variable genes dense
_BYTES_PER_VALUE = 8  # a float32 and its column


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    with reading(path):
        if path.is_file() and h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                yield file
        else:
            import zarr

            root = zarr.open(str(path) if path.is_dir() else zarr.storage.ZipStore(path, mode="r"), mode="r")
            check_arrays(path, root)
            yield root


def read_store(path: Path, is_zarr: bool) -> ad.AnnData:
    if not is_zarr:
        return read_h5ad(path)
    with opened(path) as group:
        return ad.read_zarr(group)


def _matrices(group: Any) -> dict[str, Any]:
    layers = [f"layers/{name}" for name in group["layers"]] if "layers" in group else []
    found = {name: group[name] for name in ("X", *layers) if name in group}
    if "raw" in group and hasattr(group["raw"], "keys") and "X" in group["raw"]:
        found["raw/X"] = group["raw/X"]
    return found


def _shape_and_size(matrix: Any) -> tuple[tuple[int, ...], int]:
    if hasattr(matrix, "shape"):
        return matrix.shape, int(np.prod(matrix.shape))
    return tuple(map(int, matrix.attrs.get("shape", (0, 0)))), matrix["data"].shape[0]


def stored_size(path: Path) -> tuple[int, int]:
    """The cells, and the bytes that the matrices would take in memory."""
    with opened(path) as group:
        sizes = [(*_shape_and_size(matrix), _value_bytes(matrix)) for matrix in _matrices(group).values()]
    cells = max((shape[0] for shape, _, _ in sizes if shape), default=0)
    return cells, sum(count * width for _, count, width in sizes)


def _value_bytes(matrix: Any) -> int:
    parts = [matrix] if hasattr(matrix, "shape") else [matrix["data"], matrix["indices"]]
    return max(_BYTES_PER_VALUE, sum(part.dtype.itemsize for part in parts))


def open_store(path: Path, is_zarr: bool, chunk_cells: int | None) -> ad.AnnData:
    """Falls back to `read_store` for layouts that cannot be read a run of cells at a time."""
    with opened(path.resolve()) as group:  # a cluster's workers have their own working directory
        matrices = _matrices(group)
        layouts = {matrix.attrs.get("encoding-type") for matrix in matrices.values()}
        if matrices and layouts <= {"array", "csr_matrix"} and group.attrs.get("encoding-type") == "anndata":
            parts = {
                name: ad.io.read_elem(group[name]) for name in ("obs", "var", "obsm", "uns") if name in group
            }
            lazy = {name: _lazy(matrix, chunk_cells) for name, matrix in matrices.items()}
            if "raw/X" in lazy:
                parts["raw"] = {"X": lazy.pop("raw/X"), "var": ad.io.read_elem(group["raw/var"])}
            x = lazy.pop("X", None)
            adata = ad.AnnData(
                x, layers={name.removeprefix("layers/"): m for name, m in lazy.items()}, **parts
            )
            check_record(record_of(adata), (), str(path))
            return adata
    if matrices:
        warn(
            f"{path} is stored by gene (CSC) or by an old anndata, so it is read whole. To stream it, "
            "write it again as CSR."
        )
    return read_store(path, is_zarr)


def _lazy(matrix: Any, chunk_cells: int | None) -> Any:
    (n_cells, n_genes), size = _shape_and_size(matrix)
    rows = chunk_cells or min(_CELLS_PER_CHUNK, _VALUES_PER_CHUNK * n_cells // max(1, size))
    return ad.experimental.read_elem_lazy(matrix, chunks=(max(1, min(rows, n_cells)), n_genes))

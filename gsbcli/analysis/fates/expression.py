"""Log expression a block of cells at a time, so that it need never be in memory whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.cells import read_cells
from gsbcli.io.readers.blocks import as_rows
from gsbcli.io.readers.content import find_content
from gsbcli.neighbours import subsample
from gsbcli.preprocessing.content import UNLOGGED, median_total, normalise_and_log

_VALUES_AT_ONCE, _FEWEST_ROWS = 4_000_000, 512
_CELLS_TO_JUDGE = 5000


@contextmanager
def open_cells(path: Path, settings: DataSettings) -> Iterator[ad.AnnData]:
    """Cells whose X stays in the file, if it can be read there by rows."""
    cells = read_cells(path, settings)
    with reading(path):
        file = h5py.File(path, "r")
    with file:
        if cells.X is None and "X" in file:
            with reading(path):
                by_rows = file["X"].attrs.get("encoding-type") == "csr_matrix"
                matrix = ad.io.sparse_dataset(file["X"]) if by_rows else file["X"]
                matrix = ad.io.read_elem(matrix) if isinstance(matrix, h5py.Group) else matrix
            cells = ad.AnnData(matrix, cells.obs, cells.var, uns=cells.uns, obsm=dict(cells.obsm))
        yield cells


def log_expression(cells: ad.AnnData, rows: np.ndarray) -> Iterator[tuple[np.ndarray, sparse.csr_matrix]]:
    """Blocks that cover `rows`, each with its places in `rows`. Counts are normalised and logged."""
    total = None if keys.PREPROCESSING in cells.uns else _total_if_unlogged(cells)
    for places, block in _blocks(cells, rows):
        if not np.isfinite(block.data).all():
            raise GsbError("X has NaN or infinite values. Replace them, or remove those cells or genes.")
        yield places, block if total is None else normalise_and_log(block, total)


def _total_if_unlogged(cells: ad.AnnData) -> float | None:
    rows = subsample(cells.n_obs, _CELLS_TO_JUDGE, np.random.default_rng(0))
    sample = sparse.vstack([block for _, block in _blocks(cells, rows)], format="csr")
    content = find_content(sample, cells.obs_names[rows], cells.var_names, "X", "auto")
    return median_total(sample) if content.kind in UNLOGGED else None


def _blocks(cells: ad.AnnData, rows: np.ndarray) -> Iterator[tuple[np.ndarray, sparse.csr_matrix]]:
    matrix = cells.X.tocsr() if sparse.issparse(cells.X) else cells.X
    order, step = np.argsort(rows), max(_FEWEST_ROWS, _VALUES_AT_ONCE // cells.n_vars)
    for places in np.split(order, np.flatnonzero(np.diff(rows[order] // step)) + 1):
        first, last = rows[places[0]], rows[places[-1]]
        try:
            block = matrix[int(first) : int(last) + 1]
        except OSError as error:
            raise GsbError(
                f"The cells' expression could not be read ({error}). Copy the file again."
            ) from error
        yield places, as_rows(block.compute() if hasattr(block, "compute") else block)[rows[places] - first]

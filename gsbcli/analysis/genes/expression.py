"""Log expression a block of cells at a time, so that it need never be in memory whole."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError, near_match
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.cells import read_cells
from gsbcli.io.readers.blocks import as_rows
from gsbcli.io.readers.content import find_content
from gsbcli.io.readers.expression import cytometer_of, raw_var
from gsbcli.io.readers.gene_lists import find_genes, read_gene_list
from gsbcli.io.readers.names import with_symbols
from gsbcli.log import note_choice
from gsbcli.neighbours import subsample
from gsbcli.preprocessing.content import UNLOGGED, arcsinh, median_total, normalise_and_log

_VALUES_AT_ONCE, _FEWEST_ROWS = 1_500_000, 256
_CELLS_TO_JUDGE = 5000
Blocks = Iterator[tuple[np.ndarray, sparse.csr_matrix]]


@contextmanager
def open_cells(path: Path, settings: DataSettings) -> Iterator[ad.AnnData]:
    """Cells whose X and `.raw` stay in the file, if they can be read there by rows."""
    cells = read_cells(path, settings)
    with reading(path):
        file = h5py.File(path, "r")
    with file:
        with reading(path):
            matrix = _by_rows(file["X"]) if cells.X is None and "X" in file else cells.X
            raw = None if cells.raw is None else {"X": cells.raw.X, "var": cells.raw.var}
            if raw is None and "raw/X" in file and "raw/var" in file:
                raw = {"X": _by_rows(file["raw/X"]), "var": ad.io.read_elem(file["raw/var"])}
        obsm, varm = dict(cells.obsm), dict(cells.varm)
        yield ad.AnnData(matrix, cells.obs, cells.var, uns=cells.uns, obsm=obsm, varm=varm, raw=raw)


def _by_rows(stored: h5py.Group | h5py.Dataset) -> Any:
    if stored.attrs.get("encoding-type") == "csr_matrix":
        return ad.io.sparse_dataset(stored)
    return ad.io.read_elem(stored) if isinstance(stored, h5py.Group) else stored


@dataclass(frozen=True)
class MeasuredGenes:
    """A matrix of cells × genes, wherever it is kept, and what brings it to log expression."""

    matrix: Any
    var: pd.DataFrame
    target_sum: float | None = None  # of values that are yet to be normalised and logged
    log_base: float | None = None  # where the logs are known to be those of normalised counts
    is_scaled: bool = False
    cofactor: float | None = None  # of intensities that are yet to be transformed
    columns: np.ndarray | None = None  # of the matrix, if `var` is only some of its genes

    @property
    def names(self) -> np.ndarray:
        return self.var.index.to_numpy(object)

    def only(self, genes: np.ndarray) -> "MeasuredGenes":
        """`genes` are positions. Cells are still normalised by the total of all genes."""
        return replace(
            self, var=self.var.iloc[genes], columns=genes if self.columns is None else self.columns[genes]
        )

    def named(self, names: Sequence[str]) -> "MeasuredGenes":
        """In that order. Case is ignored where no gene matches exactly."""
        places = {name.lower(): at for at, name in enumerate(self.names)}
        places |= {name: at for at, name in reversed(list(enumerate(self.names)))}
        for name in names:
            if name not in places and name.lower() not in places:
                raise UsageError(
                    f"`genes=` names {name!r}, which was not measured.{near_match(name, self.names)}"
                )
        found = (places[name if name in places else name.lower()] for name in names)
        return self.only(np.array(list(dict.fromkeys(found)), int))

    def listed(self, path: Path, encoding: str | None) -> "MeasuredGenes":
        return self.only(np.flatnonzero(find_genes(read_gene_list(path, encoding), self.var, str(path))))

    def blocks(self, rows: np.ndarray) -> Blocks:
        """Float32 blocks that cover `rows`, each with its places in `rows`."""
        for places, block in _blocks(self.matrix, rows):
            if self.target_sum:
                block = normalise_and_log(_finite(block), self.target_sum)
            elif self.cofactor:
                block = arcsinh(block, self.cofactor)
            # Sorted, or SciPy may sort the indices in place through a copy that shares them.
            yield places, _finite(block if self.columns is None else block[:, self.columns].sorted_indices())

    def blocks_by(
        self, rows: np.ndarray, groups: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, sparse.csr_matrix]]:
        """The same, cut so that the cells of a block share their number in `groups`."""
        for places, block in self.blocks(rows):
            for group in (present := np.unique(groups[places])):
                own = groups[places] == group
                yield group, places[own], block[own] if len(present) > 1 else block


def has_expression(cells: ad.AnnData) -> bool:
    return (cells.X is not None and cells.n_vars > 0) or (cells.raw is not None and cells.raw.n_vars > 0)


def measured_genes(cells: ad.AnnData) -> MeasuredGenes:
    """X, unless `.raw` has more genes or X is scaled, as both are at the end of scanpy's tutorial."""
    if not has_expression(cells):
        raise UsageError("This needs expression, and the cells have no genes. Give `data=` cells that have.")
    if cells.raw is None or not cells.raw.n_vars:
        return genes_in_x(cells)
    if cells.X is not None and cells.n_vars >= cells.raw.n_vars and not (own := genes_in_x(cells)).is_scaled:
        return own
    note_choice(f"Expression is read from .raw, which has {cells.raw.n_vars:,} genes.")
    return _judged(cells.raw.X, with_symbols(raw_var(cells), None), cells, ".raw")


def genes_in_x(cells: ad.AnnData) -> MeasuredGenes:
    if keys.PREPROCESSING not in cells.uns:
        return _judged(cells.X, cells.var, cells, "X")
    # `preprocess` has settled it, perhaps with the user's help.
    content = cells.uns[keys.PREPROCESSING].get("content")
    has_total = "target_sum" in cells.uns.get(keys.PROJECTION, {})
    base = np.e if content in UNLOGGED or has_total else None
    return MeasuredGenes(_sliceable(cells.X), cells.var, None, base, content == "scaled")


def _judged(matrix: Any, var: pd.DataFrame, cells: ad.AnnData, where: str) -> MeasuredGenes:
    matrix, rows = _sliceable(matrix), subsample(cells.n_obs, _CELLS_TO_JUDGE, np.random.default_rng(0))
    sample = sparse.vstack([block for _, block in _blocks(matrix, rows)], format="csr")
    content = find_content(
        sample, cells.obs_names[np.sort(rows)], var.index, where, "auto", cytometer_of(cells)
    )
    if content.kind in UNLOGGED:
        return MeasuredGenes(matrix, var, median_total(sample), np.e)
    return MeasuredGenes(matrix, var, None, content.base, content.kind == "scaled", content.cofactor)


def _sliceable(matrix: Any) -> Any:
    if getattr(matrix, "format", None) == "csc" and hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    return matrix.tocsr() if sparse.issparse(matrix) else matrix


def _finite(block: sparse.csr_matrix) -> sparse.csr_matrix:
    if not np.isfinite(block.data).all():
        raise GsbError(
            "The expression has NaN or infinite values. Replace them, or remove those cells or genes."
        )
    return block


def _blocks(matrix: Any, rows: np.ndarray) -> Blocks:
    if not len(rows):
        return
    width = matrix.shape[1]
    if getattr(matrix, "format", None) == "csr":
        stored = matrix.nnz if sparse.issparse(matrix) else len(matrix.group["data"])
        width = 1 + stored // matrix.shape[0]
    order, step = np.argsort(rows, kind="stable"), max(_FEWEST_ROWS, _VALUES_AT_ONCE // width)
    for places in np.split(order, np.flatnonzero(np.diff(rows[order] // step)) + 1):
        first, last = int(rows[places[0]]), int(rows[places[-1]])
        try:
            block = matrix[first : last + 1]
        except OSError as error:
            raise GsbError(
                f"The cells' expression could not be read ({error}). Copy the file again."
            ) from error
        block = as_rows(block.compute() if hasattr(block, "compute") else block)
        is_whole = np.array_equal(rows[places], np.arange(first, last + 1))
        yield places, block if is_whole else block[rows[places] - first]

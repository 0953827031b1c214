"""Read a loom file: a dense genes × cells matrix in HDF5, with attributes for each side."""

import html
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.readers.cellranger import as_text

_CELL_NAMES = ("CellID", "obs_names", "cell_id", "cell_names", "CellName", "Barcode", "barcode")
_GENE_NAMES = ("Gene", "var_names", "gene_names", "gene_name", "GeneName", "Accession", "gene_id", "gene_ids")
_VALUES_AT_ONCE = 20_000_000


def read_loom(path: Path) -> ad.AnnData:
    with reading(path), h5py.File(path, "r") as file:
        n_genes, n_cells = file["matrix"].shape
        obs, obsm = _attributes(file["col_attrs"], _CELL_NAMES, n_cells)
        var, _ = _attributes(file["row_attrs"], _GENE_NAMES, n_genes)
        layers = {name: _by_cell(layer) for name, layer in file.get("layers", {}).items()}
        return ad.AnnData(_by_cell(file["matrix"]), obs, var, obsm=obsm, layers=layers)


def _by_cell(matrix: h5py.Dataset) -> sparse.csr_matrix:
    step = max(1, _VALUES_AT_ONCE // max(1, matrix.shape[0]))
    starts = range(0, matrix.shape[1], step)
    return sparse.vstack(
        [sparse.csr_matrix(matrix[:, at : at + step].T.astype(np.float32)) for at in starts], "csr"
    )


def _attributes(
    group: h5py.Group, names: tuple[str, ...], size: int
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    columns, arrays = {}, {}
    for name, dataset in group.items():
        if dataset.ndim > 1:
            arrays[name] = dataset[:]
        elif dataset.dtype.kind in "SOU":  # loom stores what is not ASCII as XML entities
            columns[name] = np.array([html.unescape(t) if "&#" in t else t for t in as_text(dataset)], object)
        else:
            columns[name] = dataset[:]
    key = next((name for name in names if name in columns), None)
    index = columns.pop(key) if key else np.arange(size)
    return pd.DataFrame(columns, pd.Index(index.astype(str), dtype=object)), arrays

"""Read a loom file: a dense genes × cells matrix in HDF5, with attributes for each side."""

import html
import re
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.artifacts.string_heaps import HeapCheckingFile
from gsbcli.io.readers.cellranger import as_text
from gsbcli.log import note_choice, warn

# What loompy, velocyto, scanpy, loomR, LoomExperiment, kb and others call the names, best first.
_CELL_NAMES = ("cellid", "obsnames", "cell(name|barcode|id)?s?", "barcodes?", "colnames", "index")
_GENE_NAMES = (
    *("gene", "varnames", "(gene|feature)?(short)?(name|symbol)s?", "genes|features?", "rownames|index"),
    "accession|(gene|feature|ensembl|target)(id|name)s?",
)
_VALUES_AT_ONCE = 20_000_000


def read_loom(path: Path) -> ad.AnnData:
    with reading(path), HeapCheckingFile(path) as raw, h5py.File(raw, "r") as file:
        n_genes, n_cells = file["matrix"].shape
        obs, obsm = _attributes(file["col_attrs"], _CELL_NAMES, n_cells, f"cells of {path}")
        var, _ = _attributes(file["row_attrs"], _GENE_NAMES, n_genes, f"genes of {path}")
        layers = {name: _by_cell(layer) for name, layer in file.get("layers", {}).items()}
        return ad.AnnData(_by_cell(file["matrix"]), obs, var, obsm=obsm, layers=layers)


def _by_cell(matrix: h5py.Dataset) -> sparse.csr_matrix:
    step = max(1, _VALUES_AT_ONCE // max(1, matrix.shape[0]))
    starts = range(0, matrix.shape[1], step)
    return sparse.vstack(
        [sparse.csr_matrix(matrix[:, at : at + step].T.astype(np.float32)) for at in starts], "csr"
    )


def _attributes(
    group: h5py.Group, headings: tuple[str, ...], size: int, what: str
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The columns, and the numeric tables. SCope and pySCENIC store a table as a compound attribute."""
    columns, arrays = {}, {}
    for name, dataset in group.items():
        if not isinstance(dataset, h5py.Dataset) or dataset.shape[:1] != (size,):
            continue
        values = dataset[:]
        if fields := values.dtype.names:
            if all(values[field].dtype.kind in "biuf" for field in fields):
                arrays[name] = np.column_stack([values[field] for field in fields])
        elif values.size > size:
            arrays |= {name: values} if values.dtype.kind in "biuf" else {}
        elif values.dtype.kind in "SOU":  # loom stores what is not ASCII as XML entities
            texts = as_text(values.ravel())
            columns[name] = np.array(
                [html.unescape(text) if "&#" in text else text for text in texts], object
            )
        else:
            columns[name] = values.ravel()
    plain = {name: re.sub(r"[\W_]", "", name).lower() for name in columns}
    possible = [name for name in columns if len(pd.unique(columns[name])) > size / 2]
    named = [name for heading in headings for name in possible if re.fullmatch(heading, plain[name])]
    key = next(iter(named or [name for name in possible if columns[name].dtype == object]), None)
    if key is None:
        warn(f"No attribute names the {what}, so they are numbered.")
    elif not named:
        note_choice(f"The {what} are named by the attribute {key!r}.")
    index = columns.pop(key) if key else np.arange(size)
    return pd.DataFrame(columns, pd.Index(index.astype(str), dtype=object)), arrays

"""Read the Matrix Market files of Cell Ranger, STARsolo, Parse, BD Rhapsody, kb count and alevin-fry."""

import tempfile
import zipfile
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.readers.cellranger import as_10x_features
from gsbcli.io.readers.features import FEATURE_TYPES
from gsbcli.io.readers.mtx.entries import read_entries, read_shape
from gsbcli.io.readers.mtx.layout import MatrixFiles, find_matrices
from gsbcli.io.readers.mtx.lists import read_cells, read_genes
from gsbcli.log import note_choice

_USA = {"spliced": "", "unspliced": "-U", "ambiguous": "-A"}  # alevin-fry's three runs of columns


def read_mtx(path: Path, settings: DataSettings) -> ad.AnnData:
    parts = {layer: _read(files, settings) for layer, files in find_matrices(path, settings).items()}
    if "" in parts:
        parts = _usa_parts(parts[""]) or parts
    adata = parts[""] if "" in parts else _summed(parts, path, settings.layer)
    return as_10x_features(adata, path, settings)


def read_zipped_mtx(path: Path, settings: DataSettings) -> ad.AnnData:
    """BD Rhapsody delivers its folder so."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary) / path.name
        with reading(path), zipfile.ZipFile(path) as archive:
            archive.extractall(folder)
        try:
            return read_mtx(folder, settings)
        except GsbError as error:
            raise type(error)(str(error).replace(str(folder), str(path))) from error


def _read(files: MatrixFiles, settings: DataSettings) -> ad.AnnData:
    obs, var = read_cells(files, settings), read_genes(files, settings.encoding)
    shape = read_shape(files.matrix)
    if files.matrix.name.startswith("quants_mat") and shape == (len(obs), len(_USA) * len(var)):
        var = pd.concat([var.assign(gene_ids=var["gene_ids"] + suffix) for suffix in _USA.values()])
    if files.matrix.name.startswith("cells_x_features"):
        var[FEATURE_TYPES] = "Antibody Capture or other feature barcodes"
    if sorted(shape) != sorted((len(obs), len(var))):
        raise GsbError(
            f"{files.matrix} is {shape[0]:,} × {shape[1]:,}, but {files.genes.name} lists "
            f"{len(var):,} genes and {files.cells.name} lists {len(obs):,} cells.\n"
            "They must be of one sample."
        )
    stored, cells_in_rows = read_entries(files.matrix), shape[0] == len(obs)
    if len(obs) == len(var):
        cells_in_rows = settings.genes_in == "columns" if settings.genes_in else files.usually_cells_in_rows
    return ad.AnnData(sparse.csr_matrix(stored if cells_in_rows else stored.T, dtype=np.float32), obs, var)


def _usa_parts(adata: ad.AnnData) -> dict[str, ad.AnnData]:
    """alevin-fry's USA mode has three columns for each gene."""
    ids, size = adata.var["gene_ids"].to_numpy(), adata.n_vars // len(_USA)
    if not size or not np.array_equal(ids, np.concatenate([ids[:size] + suffix for suffix in _USA.values()])):
        return {}
    return {
        layer: ad.AnnData(adata.X[:, at * size : (at + 1) * size], adata.obs, adata.var.iloc[:size].copy())
        for at, layer in enumerate(_USA)
    }


def _summed(parts: dict[str, ad.AnnData], path: Path, asked: str | None) -> ad.AnnData:
    """All of a gene's molecules, as Cell Ranger counts them. The parts become layers if one is asked for."""
    first = parts.get("spliced", next(iter(parts.values())))
    layers = {}
    for layer, part in parts.items():
        if not part.var_names.equals(first.var_names):
            raise GsbError(f"The {' and '.join(parts)} matrices of {path} have different genes.")
        layers[layer] = part.X
        if not part.obs_names.equals(first.obs_names):  # kb lists only the cells that a part has counts for
            empty = sparse.csr_matrix((1, part.n_vars), dtype=np.float32)
            layers[layer] = sparse.vstack([part.X, empty], "csr")[part.obs_names.get_indexer(first.obs_names)]
    if asked is None:
        note_choice(f"The counts of {path} are the sum of {', '.join(parts)}. `layer=` picks one.")
    return ad.AnnData(sum(layers.values()), first.obs, first.var, layers=layers if asked else None)

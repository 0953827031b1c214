"""Read R's .rds and .RData files, without R."""

import io
from collections.abc import Collection
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import UsageError, listing
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.readers.r.bioconductor import read_experiment
from gsbcli.io.readers.r.serialization import RObject, parse
from gsbcli.io.readers.r.seurat import read_seurat
from gsbcli.io.readers.r.values import as_frame, as_index, by_column, dimnames, is_matrix, shape_of
from gsbcli.io.readers.tables.counts import from_grid
from gsbcli.io.readers.tables.grid import Grid
from gsbcli.io.readers.tables.header import are_names
from gsbcli.io.readers.text import open_bytes
from gsbcli.log import note_choice


def read_r(path: Path, settings: DataSettings, known_cells: Collection[str]) -> ad.AnnData:
    with reading(path):
        found = _only_data(_load(path), path)
        if _is_seurat(found):
            adata = read_seurat(found, str(path), settings)
        elif _is_experiment(found):
            adata = read_experiment(found, str(path), settings)
        else:
            return from_grid(_grid(found, path), path, settings, known_cells, usually_genes_in_rows=True)
    if settings.layer not in (None, "X"):  # X is that layer, and the only one that was converted
        adata.layers[settings.layer] = adata.X
    adata.obsm = {_embedding_name(key, settings.use_rep): values for key, values in adata.obsm.items()}
    return adata


def _embedding_name(in_r: str, asked: str | None) -> str:
    """As scanpy would call it, such as X_pca, unless the user asks for it in another spelling."""
    plain = in_r.lower().removeprefix("x_")
    return asked if asked and asked.lower().removeprefix("x_") == plain else f"X_{plain.replace('/', '_')}"


def read_r_frame(path: Path) -> pd.DataFrame:
    """A saved data frame, or the cells' columns of a Seurat object or SingleCellExperiment."""
    with reading(path):
        found = _only_data(_load(path), path)
        if is_matrix(found):
            raise UsageError(f"{path} holds a matrix, where a data frame is needed.")
        return as_frame(found.attributes.get("meta.data") or found.attributes.get("colData") or found)


def _load(path: Path) -> RObject:
    with open_bytes(path) as file:
        return parse(io.BufferedReader(file, 1 << 20), path)  # type: ignore[type-var, arg-type]


def _is_seurat(found: RObject) -> bool:
    return {"assays", "meta.data"} <= set(found.attributes)


def _is_experiment(found: RObject) -> bool:
    return {"assays", "colData"} <= set(found.attributes)


def _only_data(found: RObject, path: Path) -> RObject:
    """The object itself, or the one in a list or workspace that can be read."""

    def is_object(one: RObject) -> bool:
        return _is_seurat(one) or _is_experiment(one)

    def is_table(one: RObject) -> bool:
        return (
            is_matrix(one) or "data.frame" in one.classes or {"listData", "rownames"} <= set(one.attributes)
        )

    if is_object(found) or is_table(found):
        return found
    for fits in (is_object, is_table):
        names = [name for name, element in found.elements.items() if fits(element)]
        if len(names) == 1:
            note_choice(f"Reading {names[0]!r} of {path}.")
            return found.elements[names[0]]
        if names:
            raise UsageError(
                f"{path} holds a list of {len(names):,} objects ({listing(names, 6)}), and gsb reads one "
                "from each file.\n"
                "In R, merge them, or write each with saveRDS and give them as inputs of their own."
            )
    raise UsageError(
        f"{path} holds an R object of the class {listing(found.classes or ['list or vector'])}.\n"
        "gsb reads Seurat objects from version 3 (see UpdateSeuratObject), SingleCellExperiments, matrices "
        "and data frames."
    )


def _grid(table: RObject, path: Path) -> Grid:
    if is_matrix(table):
        if any(names.value is None for names in dimnames(table)):
            raise UsageError(f"The matrix in {path} lacks row or column names, so its genes are unknown.")
        rows, columns = (
            pd.DataFrame(index=names) for names in map(as_index, dimnames(table), shape_of(table))
        )
        return Grid(by_column(table, str(path)).T, rows, columns, "")
    frame, corner = as_frame(table), ""
    row_names = table["rownames" if "listData" in table.attributes else "row.names"].value
    if (row_names is None or row_names.dtype != object) and are_names(
        names := list(frame.iloc[:, 0].astype(str))
    ):
        corner = frame.columns[0]
        frame = frame.drop(columns=corner).set_axis(pd.Index(names, dtype=object))
    values = frame.select_dtypes("number")
    matrix = sparse.csr_matrix(values.to_numpy(np.float64))
    return Grid(matrix, frame.drop(columns=values.columns), pd.DataFrame(index=values.columns), corner)

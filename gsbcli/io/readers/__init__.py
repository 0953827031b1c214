"""Read users' files, of any supported format, as one AnnData."""

from collections.abc import Collection
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings, InputSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.readers.cellranger import read_cellranger_h5
from gsbcli.io.readers.combine import combine
from gsbcli.io.readers.expression import cytometer_of
from gsbcli.io.readers.features import gene_positions
from gsbcli.io.readers.formats import Format, format_of
from gsbcli.io.readers.loom import read_loom
from gsbcli.io.readers.metadata import Metadata
from gsbcli.io.readers.mtx import read_mtx, read_zipped_mtx
from gsbcli.io.readers.mtx.layout import find_matrices
from gsbcli.io.readers.mudata import read_mudata
from gsbcli.io.readers.r import read_r
from gsbcli.io.readers.samples import Input, list_samples
from gsbcli.io.readers.stores import open_store, read_store
from gsbcli.io.readers.tables.counts import read_count_table
from gsbcli.log import only_gsb_warnings, silenced, warn


def read_inputs(paths: list[Path], settings: InputSettings) -> ad.AnnData:
    """Cells as they are. `times=` and `metadata=` describe the time course, so they are not applied."""
    return _read_all(list_samples(paths, settings.data), settings, None, lazy=False)


def read_time_course(paths: list[Path], settings: InputSettings, lazy: bool = False) -> ad.AnnData:
    """Cells with their `times=` and `metadata=`. With `lazy`, .h5ad and zarr matrices stay on disk."""
    samples = list_samples(paths, settings.data, settings.preprocess.times)
    table = settings.preprocess.metadata
    metadata = Metadata(Path(table), settings.preprocess.cell_key, settings.data) if table else None
    adata = _read_all(samples, settings, metadata, lazy)
    if (kind := record_of(adata).get("kind")) not in (None, "simulation", "cells"):
        raise UsageError(f"{paths[0]} is a gsb {kind} file, but measured cells are needed here.")
    return adata


def input_paths(paths: list[Path], settings: InputSettings) -> list[Path]:
    """Everything that `read_time_course` reads, with a folder's files listed after it."""
    found = list(paths)
    for sample in list_samples(paths, settings.data, settings.preprocess.times):
        found.append(sample.path)
        if format_of(sample.path) == "mtx":
            with silenced():
                matrices = find_matrices(sample.path, settings.data).values()
            found += [path for files in matrices for path in files.paths]
    return list(dict.fromkeys([*found, *settings.preprocess.named_files()]))


def _read_all(
    samples: list[Input], settings: InputSettings, metadata: Metadata | None, lazy: bool
) -> ad.AnnData:
    known_cells = metadata.cell_names() if metadata else ()
    with only_gsb_warnings():  # names that repeat are made unique later, with a message
        read = {sample.name: _read(sample, settings, known_cells, lazy) for sample in samples}
        adata = combine(read, settings.data) if len(read) > 1 else read[samples[0].name]
    if metadata:
        barcodes = pd.Index(np.concatenate([part.obs_names for part in read.values()]), dtype=object)
        inputs = pd.Categorical(list(read)).repeat([part.n_obs for part in read.values()])
        adata.obs = metadata.join(adata.obs, barcodes, inputs)
    return adata


def _read(sample: Input, settings: InputSettings, known_cells: Collection[str], lazy: bool) -> ad.AnnData:
    path = sample.path
    if (kind := format_of(path)) not in ("h5ad", "zarr"):
        adata = _only_genes(_convert(path, kind, settings.data, known_cells), path, settings.data)
    elif lazy:
        adata = open_store(path, kind == "zarr", settings.preprocess.chunk_cells)
    else:
        adata = read_store(path, kind == "zarr")
    if adata.n_obs == 0:
        raise UsageError(f"{path} has no cells.")
    for name, value in sample.columns.items():
        if name in adata.obs and name != keys.TIME and (adata.obs[name].astype(str) != str(value)).any():
            warn(f"The column {name!r} of {path} is replaced by {str(value)!r}.")
        adata.obs[name] = pd.Categorical([value]).repeat(adata.n_obs) if isinstance(value, str) else value
    return adata


def _convert(path: Path, kind: Format, settings: DataSettings, known_cells: Collection[str]) -> ad.AnnData:
    match kind:
        case "mudata":
            return read_mudata(path, settings)
        case "loom":
            return read_loom(path)
        case "r":
            return read_r(path, settings, known_cells)
        case "cellranger_h5":
            return read_cellranger_h5(path, settings)
        case "mtx":
            return read_mtx(path, settings)
        case "zipped_mtx":
            return read_zipped_mtx(path, settings)
        case _:
            return read_count_table(path, settings, known_cells)


def _only_genes(adata: ad.AnnData, path: Path, settings: DataSettings) -> ad.AnnData:
    """An .h5ad is left whole here, since `find_expression` picks the genes of the one matrix that it uses."""
    if cytometer := cytometer_of(adata):
        adata.uns[keys.CYTOMETER] = cytometer
    genes = gene_positions(adata.var, settings.assay, str(path), cytometer) if adata.n_vars else np.zeros(0)
    return adata if len(genes) == adata.n_vars else adata[:, genes].copy()

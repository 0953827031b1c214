"""Read users' files, of any supported format, as one AnnData."""

import warnings
from collections.abc import Collection
from pathlib import Path

import anndata as ad
import pandas as pd

from gsbcli.config.inputs import InputSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.readers.cellranger import mtx_files, read_cellranger_h5, read_mtx
from gsbcli.io.readers.combine import combine
from gsbcli.io.readers.count_table import read_count_table
from gsbcli.io.readers.formats import format_of
from gsbcli.io.readers.loom import read_loom
from gsbcli.io.readers.metadata import Metadata
from gsbcli.io.readers.samples import Sample, list_samples
from gsbcli.io.readers.stores import open_store, read_store
from gsbcli.log import warn


def read_inputs(paths: list[Path], settings: InputSettings) -> ad.AnnData:
    """Cells as they are. `times=` and `metadata=` describe the time course, so they are not applied."""
    return _read_all(list_samples(paths, settings.data), settings, (), lazy=False)


def read_time_course(paths: list[Path], settings: InputSettings, lazy: bool = False) -> ad.AnnData:
    """Cells with their `times=` and `metadata=`. With `lazy`, .h5ad and zarr matrices stay on disk."""
    samples = list_samples(paths, settings.data, settings.preprocess.times)
    metadata = (
        Metadata(Path(settings.preprocess.metadata), settings) if settings.preprocess.metadata else None
    )
    adata = _read_all(samples, settings, metadata.cell_names() if metadata else (), lazy)
    if (kind := record_of(adata).get("kind")) not in (None, "simulation", "cells"):
        raise UsageError(f"{paths[0]} is a gsb {kind} file, but measured cells are needed here.")
    if metadata:
        adata.obs = metadata.join(adata.obs)
    return adata


def input_paths(paths: list[Path], settings: InputSettings) -> list[Path]:
    """Everything that `read_time_course` reads, with a Cell Ranger folder's files listed after it."""
    found = list(paths)
    for sample in list_samples(paths, settings.data, settings.preprocess.times):
        found.append(sample.path)
        if format_of(sample.path) == "mtx":
            found += mtx_files(sample.path, settings.data.genome)
    if settings.preprocess.metadata:
        found.append(Path(settings.preprocess.metadata))
    return list(dict.fromkeys(found))


def _read_all(
    samples: list[Sample], settings: InputSettings, known_cells: Collection[str], lazy: bool
) -> ad.AnnData:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*names are not unique")  # they are made so later, with a message
        read = {sample.name: _read(sample, settings, known_cells, lazy) for sample in samples}
        return combine(read, settings.data) if len(read) > 1 else read[samples[0].name]


def _read(sample: Sample, settings: InputSettings, known_cells: Collection[str], lazy: bool) -> ad.AnnData:
    path, data = sample.path, settings.data
    match kind := format_of(path):
        case "h5ad" | "zarr" if lazy:
            adata = open_store(path, kind == "zarr", settings.preprocess.chunk_cells)
        case "h5ad" | "zarr":
            adata = read_store(path, kind == "zarr")
        case "loom":
            adata = read_loom(path)
        case "cellranger_h5":
            adata = read_cellranger_h5(path, data)
        case "mtx":
            adata = read_mtx(path, data)
        case _:
            adata = read_count_table(path, data, known_cells)
    if adata.n_obs == 0:
        raise UsageError(f"{path} has no cells.")
    for name, value in sample.columns.items():
        if name in adata.obs and name != keys.TIME and (adata.obs[name].astype(str) != str(value)).any():
            warn(f"The column {name!r} of {path} is replaced by {str(value)!r}.")
        adata.obs[name] = pd.Categorical([value]).repeat(adata.n_obs) if isinstance(value, str) else value
    return adata

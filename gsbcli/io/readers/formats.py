"""Tell a file's format by what it holds."""

import zipfile
from pathlib import Path
from typing import Literal

import h5py

from gsbcli.errors import GsbError, UsageError
from gsbcli.files import check_input
from gsbcli.io.artifacts.kinds import kind_of_yaml, reading
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.readers.text import open_bytes

Format = Literal["h5ad", "zarr", "loom", "cellranger_h5", "mtx", "table"]
_ZARR_MARKERS = (".zgroup", "zarr.json")
_R_SIGNATURES = (b"X\n\0\0", b"RDX2", b"RDX3")
_FROM_R = """{path} is an R file, which only R can read. For a Seurat object, run in R:
    object <- readRDS("{path.name}")
    DropletUtils::write10xCounts("counts", SeuratObject::LayerData(object, "counts", assay = "RNA"))
    write.csv(object[[]], "cells.csv")
Then: gsb preprocess counts --metadata cells.csv --time-key COL -o cells.h5ad
Or convert it to .h5ad with the R package anndataR, zellkonverter or sceasy."""


def format_of(path: Path) -> Format:
    check_input(path, folder_allowed=True)
    if path.is_dir():
        return "zarr" if any((path / marker).exists() for marker in _ZARR_MARKERS) else "mtx"
    if not path.is_file():
        raise UsageError(f"{path} is a pipe or a device. An input is read more than once, so give a file.")
    if path.suffix.lower() in (".rds", ".rda", ".rdata", ".qs", ".h5seurat"):
        raise UsageError(_FROM_R.format(path=path))
    if path.stat().st_size == 0:
        raise GsbError(f"{path} is empty (0 bytes), so it may be truncated. Copy or make it again.")
    with open_bytes(path) as file:
        start = file.read(16)
    if h5py.is_hdf5(path):
        return _hdf5_format(path)
    if start.startswith(b"\x89HDF"):
        raise UsageError(f"{path} is a compressed HDF5 file. Unpack it first, with gunzip for a .gz.")
    if start.startswith(_R_SIGNATURES):
        raise UsageError(_FROM_R.format(path=path))
    if start.startswith(b"%%MatrixMarket"):
        return "mtx"
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if set(_ZARR_MARKERS) & set(archive.namelist()):
                return "zarr"
    if kind := kind_of_yaml(path):
        check_record({"kind": kind}, ("cells",), str(path))
    if path.suffix.lower() in (".h5ad", ".h5", ".loom"):
        raise UsageError(f"{path} is not an {path.suffix} file, whatever its name: it starts with {start!r}.")
    return "table"


def _hdf5_format(path: Path) -> Format:
    with reading(path), h5py.File(path, "r") as file:
        if "mod" in file:
            raise UsageError(
                f"{path} holds several modalities. Write its RNA alone: mdata['rna'].write_h5ad(...)."
            )
        if "obs" in file:
            return "h5ad"
        if "matrix" in file and "col_attrs" in file:
            return "loom"
        if any(
            isinstance(group, h5py.Group) and {"barcodes", "indptr"} <= set(group) for group in file.values()
        ):
            return "cellranger_h5"
    raise UsageError(f"{path} is HDF5, but not an .h5ad, a loom file or a Cell Ranger matrix.")

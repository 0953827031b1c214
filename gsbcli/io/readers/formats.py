"""Tell a file's format by what it holds."""

import re
from pathlib import Path
from typing import Literal

import h5py

from gsbcli.errors import GsbError, UsageError
from gsbcli.files import check_input
from gsbcli.io.artifacts.kinds import kind_of_yaml, reading
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.artifacts.string_heaps import HeapCheckingFile
from gsbcli.io.readers.archives import zip_members
from gsbcli.io.readers.text import open_bytes
from gsbcli.io.unpacking import check_arrays

Format = Literal["h5ad", "zarr", "mudata", "loom", "r", "cellranger_h5", "mtx", "zipped_mtx", "table"]
_ZARR_MARKERS = (".zgroup", "zarr.json")
_R_SIGNATURE = re.compile(rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]")
_OTHER_R_SUFFIXES = (".rds", ".rda", ".rdata", ".robj", ".qs", ".qs2")
_SAVE_AS_RDS = 'In R, load it and write it again with saveRDS(object, "cells.rds").'


def format_of(path: Path) -> Format:
    check_input(path, folder_allowed=True)
    if path.is_dir():
        if not any((path / marker).exists() for marker in _ZARR_MARKERS):
            return "mtx"
        return "mudata" if (path / "mod").is_dir() else "zarr"
    if not path.is_file():
        raise UsageError(f"{path} is a pipe or a device. An input is read more than once, so give a file.")
    if path.stat().st_size == 0:
        raise GsbError(f"{path} is empty (0 bytes), so it may be truncated. Copy or make it again.")
    with open_bytes(path) as file:
        start = file.read(16)
    if h5py.is_hdf5(path):
        return _hdf5_format(path)
    if start.startswith((b"\x89HDF", b"MuData (")):
        raise UsageError(f"{path} is a compressed HDF5 file. Unpack it first, with gunzip for a .gz.")
    if _R_SIGNATURE.match(start):
        return "r"
    if start.startswith(b"%%MatrixMarket") or re.search(r"\.mtx(\.(gz|bz2|xz))?$", path.name):
        return "mtx"
    members = zip_members(path)
    if set(_ZARR_MARKERS) & set(members):
        return "zarr"
    if any(".mtx" in member for member in members):
        return "zipped_mtx"
    if kind := kind_of_yaml(path):
        check_record({"kind": kind}, ("cells",), str(path))
    if path.suffix.lower() in _OTHER_R_SUFFIXES:
        raise UsageError(
            f"{path} is not as saveRDS or save write by default: it starts with {start!r}.\n{_SAVE_AS_RDS}"
        )
    if path.suffix.lower() in (".h5ad", ".h5", ".h5mu", ".loom"):
        raise UsageError(f"{path} is not an {path.suffix} file, whatever its name: it starts with {start!r}.")
    return "table"


def _hdf5_format(path: Path) -> Format:
    with reading(path), HeapCheckingFile(path) as raw, h5py.File(raw, "r") as file:
        check_arrays(path, file)
        if "mod" in file:
            return "mudata"
        if "obs" in file:
            return "h5ad"
        if "matrix" in file and "col_attrs" in file:
            return "loom"
        if "assays" in file and "cell.names" in file:
            raise UsageError(f"{path} is an h5Seurat file. {_SAVE_AS_RDS} SeuratDisk's .h5ad works too.")
        if any(
            isinstance(group, h5py.Group) and {"barcodes", "indptr"} <= set(group) for group in file.values()
        ):
            return "cellranger_h5"
    raise UsageError(f"{path} is HDF5, but not an .h5ad, an .h5mu, a loom file or a Cell Ranger matrix.")

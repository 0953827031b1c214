"""Read and write .h5ad files, and the record inside gsb's own."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import anndata as ad
import h5py

from gsbcli.data import keys
from gsbcli.data.details import Details, FatesDetails, details_in
from gsbcli.errors import GsbError, UsageError
from gsbcli.files import check_input, writing
from gsbcli.io.artifacts.checksums import CHECKED_KINDS, add_checksums, content_id, verify_checksums
from gsbcli.io.artifacts.hdf5 import restore_factors, store_anndata
from gsbcli.io.artifacts.inputs import describe_inputs
from gsbcli.io.artifacts.kinds import kind_of_yaml, reading, stored_record
from gsbcli.io.artifacts.record import check_record, from_uns, to_uns
from gsbcli.io.artifacts.string_heaps import HeapCheckingFile
from gsbcli.io.unpacking import check_arrays


def record_of(adata: ad.AnnData) -> dict[str, Any]:
    """Empty for data that gsb did not write."""
    stored = adata.uns.get(keys.RECORD)
    return from_uns(stored) if isinstance(stored, Mapping) else {}


def set_record(adata: ad.AnnData, record: Mapping[str, Any]) -> None:
    adata.uns[keys.RECORD] = to_uns(record)


def details_of(adata: ad.AnnData) -> Details:
    return details_in(record_of(adata))


def fates_details(fates: ad.AnnData) -> FatesDetails:
    check_record(record := record_of(fates), ("fates",), "The input")
    return cast(FatesDetails, details_in(record))


def add_details(adata: ad.AnnData, **details: Any) -> None:
    set_record(adata, record_of(adata) | {"details": details_of(adata).but(**details).stored()})


def read_h5ad(
    path: Path, kinds: tuple[str, ...] = (), expression: bool = True, layers: bool = True
) -> ad.AnnData:
    """Open an .h5ad of one of `kinds` (empty: any). What is not asked for stays on disk."""
    adata = _read_parts(path, kinds, expression, layers)
    restore_factors(adata, path)
    verify_checksums(adata, str(path))
    return adata


def _read_parts(path: Path, kinds: tuple[str, ...], expression: bool, layers: bool) -> ad.AnnData:
    check_input(path)
    with reading(path), HeapCheckingFile(path) as raw:
        if not h5py.is_hdf5(path):
            _refuse_other_format(path, kinds)
        with h5py.File(raw, "r") as file:
            if "obs" not in file:
                raise UsageError(f"{path} is HDF5 but not an .h5ad. `gsbcli.preprocess` reads other formats.")
            check_arrays(path, file)
            check_record(stored_record(file), kinds, str(path))
            if not (expression and layers) and file.attrs.get("encoding-type") == "anndata":
                wanted = ("obs", "var", "obsm", "varm", "uns", *["X"] * expression)
                parts = [name for name in wanted if name in file]
                return ad.AnnData(**{name: ad.io.read_elem(file[name]) for name in parts})
        return ad.read_h5ad(raw)


def _refuse_other_format(path: Path, kinds: tuple[str, ...]) -> None:
    if path.stat().st_size == 0:
        raise GsbError(f"{path} is empty (0 bytes), so it may be truncated. Copy or make it again.")
    if kind := kind_of_yaml(path):
        check_record({"kind": kind}, kinds or ("cells",), str(path))
    needed = f"a {kinds[0]} file" if kinds else "an .h5ad file; `gsbcli.preprocess` reads other formats"
    raise UsageError(f"{path} is not an .h5ad file. This command needs {needed}.")


def in_memory(adata: ad.AnnData) -> ad.AnnData:
    """anndata's own `to_memory` fails on a backed file that has no X, as gsb's results have none."""
    if not adata.isbacked:
        return adata
    if "X" in adata.file:
        return adata.to_memory(copy=True)
    return ad.AnnData(obs=adata.obs.copy(), var=adata.var.copy(), uns=dict(adata.uns), obsm=dict(adata.obsm))


def write_h5ad(adata: ad.AnnData, path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """The file's record gains its inputs and an id. `adata` is left as it was."""
    uns, record = adata.uns, record_of(adata)
    try:
        if record.get("kind"):
            adata.uns = dict(uns)
            set_record(adata, record | describe_inputs(inputs, path))
            if record["kind"] in CHECKED_KINDS:
                (verify_checksums if "checksums" in record else add_checksums)(adata)
            adata.uns[keys.RECORD]["id"] = content_id(adata)
        with writing(path) as temporary:
            store_anndata(adata, temporary)
    finally:
        adata.uns = uns

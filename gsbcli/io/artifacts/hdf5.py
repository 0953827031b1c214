"""Get an AnnData into HDF5 and back, around what HDF5, anndata and other writers get wrong."""

import io
import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
import pandas as pd

from gsbcli.files import printable
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.artifacts.sparse_rows import is_csr, write_rows
from gsbcli.log import only_gsb_warnings
from gsbcli.signals import signals_deferred

_EXPRESSION = ("X", "layers", "raw")
_CHECKED_FROM_BYTES, _CHUNK_BYTES = 2**10, 2**16
_MOST_METADATA_BYTES = 2**24


class _PatientFile(io.FileIO):
    """Keeps a failed write to itself, and goes on in memory until the writer can stop.

    HDF5 crashes the process if a write fails, and also if it reads back something else than it wrote.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start = self.tell()
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        if self.error and len(whole) <= _MOST_METADATA_BYTES:  # only metadata is ever interpreted
            self._unwritten.append((start, bytes(whole)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        found = super().readinto(view) or 0
        view[found:] = bytes(len(view) - found)
        for offset, data in self._unwritten:
            first, last = max(start, offset), min(start + len(view), offset + len(data))
            if first < last:
                view[first - start : last - start] = data[first - offset : last - offset]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def store_anndata(adata: ad.AnnData, path: Path) -> None:
    """A full disk or Ctrl-C takes effect between arrays, or between the chunks of a streamed one."""
    with signals_deferred() as deliver_signals, _PatientFile(path) as raw, only_gsb_warnings():

        def stop_if_needed() -> None:
            deliver_signals()
            if raw.error:
                raise raw.error

        def write_element(
            write: Any, group: Any, key: str, element: Any, dataset_kwargs: Any, **_: Any
        ) -> None:
            stop_if_needed()
            name = posixpath.join(group.name, key)
            slot = name.lstrip("/").partition("/")[0]
            options = dataset_kwargs if slot in _EXPRESSION else {**dataset_kwargs, **_checked(element)}
            if slot in ("X", "layers") and is_csr(element):
                by_rows[name] = element
            elif _is_text_array(element):
                _write_text(group, key, element)
            elif hasattr(element, "dask"):
                with _between_chunks(element, stop_if_needed):
                    write(group, key, element, dataset_kwargs=options)
            else:
                write(group, key, _storable(element, adata, slot), dataset_kwargs=options)

        by_rows: dict[str, Any] = {}
        with h5py.File(raw, "w") as file:
            ad.experimental.write_dispatched(file, "/", adata, write_element)
            write_rows(file, by_rows, stop_if_needed)
            for name in ("X", "raw"):  # older anndata cannot read the marker of an absent one
                if name in file and file[name].attrs.get("encoding-type") == "null":
                    del file[name]
        stop_if_needed()


def _checked(element: Any) -> Mapping[str, Any]:
    """HDF5's own checksum, by which any reader notices damage. It does not hinder a user's edits."""
    plain = type(element) is np.ndarray and element.dtype.kind in "biuf"
    if not plain or element.nbytes < _CHECKED_FROM_BYTES or element[0].nbytes >= 2**31:
        return {}
    rows = min(len(element), max(1, _CHUNK_BYTES // element[0].nbytes))
    return {"fletcher32": True, "chunks": (rows, *element.shape[1:])}


@contextmanager
def _between_chunks(matrix: Any, call: Callable[[], None]) -> Iterator[None]:
    """anndata computes a sparse Dask array a chunk at a time, and a dense one in one go on local threads."""
    import dask
    from dask.callbacks import Callback

    compute = dask.base.get_scheduler(collections=[matrix])

    def compute_after_call(*graph: Any, **options: Any) -> Any:
        call()
        return compute(*graph, **options)

    with dask.config.set(scheduler=compute_after_call), Callback(pretask=lambda *_: call()):
        yield


def _is_pandas_text(element: Any) -> bool:
    """anndata 0.12 refuses pandas string arrays, and older readers cannot open them."""
    return isinstance(getattr(element, "dtype", None), pd.StringDtype)


def _is_text_array(element: Any) -> bool:
    return _is_pandas_text(element) or (type(element) is np.ndarray and element.dtype == object)


def _write_text(group: Any, key: str, element: Any) -> None:
    texts = element.to_numpy(object, na_value="") if _is_pandas_text(element) else element
    try:
        ad.io.write_elem(group, key, texts)
    except UnicodeEncodeError:  # taken from the name of a file
        ad.io.write_elem(group, key, np.frompyfunc(printable, 1, 1)(texts))


def _storable(element: Any, adata: ad.AnnData, slot: str) -> Any:
    if isinstance(element, str):
        return printable(element)
    if isinstance(element, dict) and slot == "uns":
        return {printable(key) if isinstance(key, str) else key: value for key, value in element.items()}
    if not isinstance(element, pd.DataFrame):
        return element
    frame = element.copy(deep=False)
    for name in [name for name, column in frame.items() if _is_pandas_text(column)]:
        frame[name] = frame[name].astype("category" if frame[name].hasnans else object)
    if slot in ("obs", "var"):
        adata.strings_to_categoricals(frame)
    return frame


def storable_columns(names: Iterable[str]) -> list[str]:
    """Names for a data frame's columns. HDF5 reads a slash as a folder, which newer anndata refuses."""
    exact = [f"{name} " if name in ("_index", ".") else name for name in names]
    with suppress(Exception), only_gsb_warnings(), h5py.File(io.BytesIO(), "w") as file:
        ad.io.write_elem(file, "probe", pd.DataFrame([range(len(exact))], columns=exact))
        if ad.io.read_elem(file["probe"]).iloc[0].to_dict() == {name: i for i, name in enumerate(exact)}:
            return exact if not any(name.startswith("/") for name in exact) else _without_slashes(exact)
    return _without_slashes(exact)


def _without_slashes(names: list[str]) -> list[str]:
    return [name.replace("/", "\N{DIVISION SLASH}") for name in names]


def restore_factors(adata: ad.AnnData, path: Path) -> None:
    """SeuratDisk stores a factor's levels with no link to them, so days 0, 2 and 7 load as 0, 1 and 2."""
    with reading(path), h5py.File(path, "r") as file:
        for name, frame in (("obs", adata.obs), ("var", adata.var)):
            for column, stored in file.get(f"{name}/__categories", {}).items():
                if column in frame and pd.api.types.is_numeric_dtype(frame[column]):
                    levels = stored.asstr()[:] if stored.dtype.kind in "SO" else stored[:]
                    codes = frame[column].to_numpy(float)
                    if np.nanmax(codes) == len(levels) and not (codes == 0).any():
                        codes = codes - 1  # early versions count from 1
                    known = (codes >= 0) & (codes < len(levels))
                    frame[column] = pd.Categorical.from_codes(np.where(known, codes, -1).astype(int), levels)
    if "_index" in adata.obs:
        adata.obs_names = pd.Index(adata.obs.pop("_index").astype(str).to_numpy(), dtype=object)

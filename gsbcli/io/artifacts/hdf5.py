"""Get an AnnData into HDF5, around what HDF5 and anndata cannot take."""

import io
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import pandas as pd


class _PatientFile(io.FileIO):
    """Keeps a failed write to itself. HDF5 cannot close a file after one, and then crashes the process."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def store_anndata(adata: ad.AnnData, path: Path) -> None:
    _plain_strings(adata)
    adata.strings_to_categoricals()
    with _PatientFile(path, "w+") as raw, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Forward slashes")  # see storable_columns
        try:
            with h5py.File(raw, "w") as file:
                ad.io.write_elem(file, "/", adata)
                for name in ("X", "raw"):  # older anndata cannot read the marker of an absent one
                    if name in file and file[name].attrs.get("encoding-type") == "null":
                        del file[name]
        finally:
            if raw.error:
                raise raw.error


def storable_columns(names: Iterable[str]) -> list[str]:
    """Names for a data frame's columns. HDF5 reads a slash as a folder, which newer anndata refuses."""
    exact = [f"{name} " if name in ("_index", ".") else name for name in names]
    with suppress(Exception), warnings.catch_warnings(), h5py.File(io.BytesIO(), "w") as file:
        warnings.simplefilter("ignore")
        ad.io.write_elem(file, "probe", pd.DataFrame([range(len(exact))], columns=exact))
        if ad.io.read_elem(file["probe"]).iloc[0].to_dict() == {name: i for i, name in enumerate(exact)}:
            return exact if not any(name.startswith("/") for name in exact) else _without_slashes(exact)
    return _without_slashes(exact)


def _without_slashes(names: list[str]) -> list[str]:
    return [name.replace("/", "\N{DIVISION SLASH}") for name in names]


def _plain_strings(adata: ad.AnnData) -> None:
    """anndata 0.12 refuses pandas string arrays, and older readers cannot open them."""
    frames = [adata.obs, adata.var, *adata.obsm.values(), *adata.varm.values(), adata.uns]
    for frame in frames:
        if isinstance(frame, Mapping):
            frames.extend(frame.values())
        if not isinstance(frame, pd.DataFrame):
            continue
        if isinstance(frame.index.dtype, pd.StringDtype):
            frame.index = frame.index.astype(object)
        for name in list(frame.columns):
            if isinstance(frame[name].dtype, pd.StringDtype):
                frame[name] = frame[name].astype("category")
            if isinstance(frame[name].dtype, pd.CategoricalDtype):
                categories = frame[name].cat.categories
                if isinstance(categories.dtype, pd.StringDtype):
                    frame[name] = pd.Categorical.from_codes(
                        frame[name].cat.codes, categories.astype(object), frame[name].cat.ordered
                    )

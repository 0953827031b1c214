"""Checksums of an artifact's content, by which a damaged model is refused and one file is told from another.

They are of the values, not of the file's bytes, so they hold however anndata stores them.
"""

import hashlib
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from gsbcli.data import keys
from gsbcli.errors import GsbError, listing
from gsbcli.files import printable
from gsbcli.io.artifacts.record import from_uns, to_uns

CHECKED_KINDS = ("model", "checkpoint")
_CHECKSUMS = "checksums"
_ROWS_SAMPLED = 5000


def add_checksums(adata: AnnData) -> None:
    """Store one for each part in the record. Parts that a user adds later have none, and do no harm."""
    adata.uns[keys.RECORD] = {**adata.uns[keys.RECORD], **to_uns({_CHECKSUMS: _checksums(_parts(adata))})}


def verify_checksums(adata: AnnData, name: str = "The model") -> None:
    """Refuse `adata` if a part has changed or gone. Without checksums, as in format 1, anything passes."""
    stored = adata.uns.get(keys.RECORD)
    if not isinstance(stored, Mapping) or _CHECKSUMS not in stored:
        return
    record = from_uns(stored)
    expected, failed = record[_CHECKSUMS], ["its record"]
    if isinstance(expected, Mapping):
        found = _checksums({part: value for part, value in _parts(adata).items() if part in expected})
        failed = [part for part in expected if found.get(part) != expected[part]]
    if failed:
        is_checkpoint = record.get("kind") == "checkpoint"
        advice = "Remove it to start afresh." if is_checkpoint else "Copy the original again, or fit again."
        raise GsbError(
            f"{name} is damaged, or was changed after fitting: the checksum fails for {listing(failed, 4)}.\n"
            + advice
        )


def content_id(adata: AnnData) -> str:
    """The same for the same work on the same data. It looks at a sample of the rows, to stay quick."""
    record = from_uns(adata.uns[keys.RECORD])
    rows = np.linspace(0, adata.n_obs - 1, min(adata.n_obs, _ROWS_SAMPLED)).astype(int)
    arrays = {key: value[rows] for key, value in adata.obsm.items() if isinstance(value, np.ndarray)}
    made = {key: record.get(key) for key in ("kind", "settings", "details", "input_ids", _CHECKSUMS)}
    return digest(made | {"shape": adata.shape, "obs": adata.obs.iloc[rows], "obsm": arrays})


def digest(value: object) -> str:
    total = hashlib.sha256()
    for piece in _pieces(value):
        total.update(piece)
    return total.hexdigest()[:16]


def _parts(adata: AnnData) -> dict[str, Any]:
    record = from_uns(adata.uns[keys.RECORD])
    parts = {"obs_names": adata.obs_names} | {part: record.get(part) for part in ("settings", "details")}
    for slot in ("obs", "obsm", "uns"):
        parts |= {f"{slot}/{key}": value for key, value in getattr(adata, slot).items()}
    del parts[f"uns/{keys.RECORD}"]
    return parts


def _checksums(parts: Mapping[str, Any]) -> dict[str, str]:
    return {part: digest(value) for part, value in parts.items() if value is not None}


def _pieces(value: Any) -> Iterator[Any]:
    """Bytes that are the same before and after storage, which turns lists into arrays, and the like."""
    if isinstance(value, Mapping):
        for key in sorted(value, key=str):
            if value[key] is not None:
                yield _text(f"{key}:")
                yield from _pieces(value[key])
    elif isinstance(value, pd.DataFrame):
        yield from _pieces({"index": value.index, "names": list(map(str, value.columns))})
        for _, column in value.items():
            yield from _pieces(column)
    elif hasattr(value, "tocsr"):
        matrix = value.tocsr().sorted_indices()
        yield from _pieces({"rows": matrix.indptr, "columns": matrix.indices, "values": matrix.data})
    elif isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        yield from _pieces(dict(enumerate(value)))
    elif isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        categorical = pd.Categorical(value)
        # A number for each name, whatever the categories' order, and however long the names.
        numbers = np.array([zlib.crc32(_text(str(name))) for name in categorical.categories] + [0])
        yield from _array_pieces(numbers[categorical.codes])
    else:
        yield from _array_pieces(np.asarray(value))


def _array_pieces(array: np.ndarray) -> Iterator[Any]:
    yield _text(str(array.shape))
    if array.dtype.kind in "biuf":
        wide = array.dtype.kind != "f" or not array.ndim
        kind = np.dtype(("<f8" if array.dtype.kind == "f" else "<i8") if wide else array.dtype)
        yield np.ascontiguousarray(array, kind.newbyteorder("<")).reshape(-1).view(np.uint8)
    elif array.size:
        values = array.astype(object).ravel()
        yield _text("\0".join(map(str, np.where(pd.isna(values), "", values))))


def _text(text: str) -> bytes:
    return printable(text).encode()

"""Tell what kind of file a path holds, without reading all of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gsbcli.data import keys
from gsbcli.errors import GsbError
from gsbcli.files import check_input
from gsbcli.io.artifacts.record import MADE_BY, from_uns
from gsbcli.io.artifacts.string_heaps import HeapCheckingFile
from gsbcli.log import only_gsb_warnings
from gsbcli.yaml_text import parse_yaml

# Figures have no record, and carry this in their metadata instead.
SIGNATURE = "Made by gsb"
_MARKS = (SIGNATURE, "gsb report</title>", "give this file to `gsb annotate --map`")
_HDF5_SIGNATURE = b"\x89HDF"
_BYTES_SEARCHED = 2**20
# How the tables that a report reads begin, after the column "condition" if they have it.
RESULT_HEADERS = {
    "drivers": (b"fate,gene,correlation,",),
    "trends": tuple(group + b"gene,time,mean,low," for group in (b"", b"fate,", b"label,")),
    "commitment": (b"from,to,time,low,",),
}
_TABLE_HEADERS = (
    *(start for starts in RESULT_HEADERS.values() for start in starts),
    b"start,end,from_label,",
    b"fate,gene,time_",
    b"fate,unperturbed,",
    b"cluster,gene,score,",
    b"baseline,",
)


def is_hdf5(path: Path) -> bool:
    check_input(path)
    with path.open("rb") as file:
        return file.read(4) == _HDF5_SIGNATURE


def first_line(kind: str) -> str:
    return f"# gsb {kind}"


def kind_of_yaml(path: Path) -> str | None:
    """The kind that a YAML artifact's first line announces."""
    with path.open("rb") as file:
        line = file.readline(100).decode(errors="replace").strip()
    return next((kind for kind in MADE_BY if line == first_line(kind)), None)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged HDF5 file raises into a message that says so."""
    try:
        with only_gsb_warnings():  # old layouts and repeated names are dealt with by the callers
            yield
    except (GsbError, MemoryError):
        raise
    except PermissionError as error:
        raise GsbError(f"No permission to read {path}.") from error
    except Exception as error:
        if "truncated" in str(error):
            raise GsbError(
                f"{path} is truncated: it ends before its data does. Copy, download or make it again."
            ) from error
        if "filter returned failure" in str(error) or "Fletcher32" in str(error):  # by HDF5's version
            raise GsbError(
                f"{path} is damaged: a checksum of its data fails. Copy, download or make it again."
            ) from error
        raise GsbError(f"{path} could not be read; it is damaged or of another format ({error}).") from error


def read_record(path: Path) -> dict[str, Any]:
    """The record alone. Empty for a file that gsb did not write."""
    import h5py

    with reading(path):
        if not h5py.is_hdf5(path):
            return {}
        with HeapCheckingFile(path) as raw, h5py.File(raw, "r") as file:
            return stored_record(file)


def stored_record(file: Any) -> dict[str, Any]:
    """Of an open HDF5 file. It holds only text and numbers, so anndata need not be imported."""
    import h5py

    stored = file.get(f"uns/{keys.RECORD}")
    return from_uns(_plain_values(stored)) if isinstance(stored, h5py.Group) else {}


def _plain_values(node: Any) -> Any:
    if hasattr(node, "items"):
        return {name: _plain_values(child) for name, child in node.items()}
    return node.asstr()[()] if node.dtype.kind in "OS" else node[()]


def peek_record(path: Path) -> dict[str, Any]:
    """The record of an .h5ad or YAML artifact. Empty for anything else, or for what cannot be read."""
    with suppress(GsbError, OSError):
        if not path.is_file():
            return {}
        if is_hdf5(path):
            return read_record(path)
        if kind_of_yaml(path):
            text = _ends_of(path)[1].decode(errors="replace").rpartition(f"\n{keys.RECORD}:")[2]
            record = parse_yaml(text, str(path))
            return record if isinstance(record, dict) else {}
    return {}


def is_made_by_gsb(path: Path) -> bool:
    """By the look of it: a record, the header of one of gsb's tables, or a mark in its text."""
    if is_hdf5(path):
        return "kind" in peek_record(path)
    start, end = _ends_of(path)
    return (
        start.startswith(first_line("").encode())
        or start.removeprefix(b"condition,").startswith(_TABLE_HEADERS)
        or any(mark.encode() in part for mark in _MARKS for part in (start, end))
    )


def _ends_of(path: Path) -> tuple[bytes, bytes]:
    with path.open("rb") as file:
        start = file.read(_BYTES_SEARCHED)
        file.seek(max(0, file.seek(0, os.SEEK_END) - _BYTES_SEARCHED))
        return start, file.read()

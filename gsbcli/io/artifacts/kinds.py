"""Tell what kind of file a path holds, without reading all of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gsbcli.data import keys
from gsbcli.errors import GsbError
from gsbcli.files import check_input
from gsbcli.io.artifacts.record import MADE_BY, from_uns
from gsbcli.log import only_gsb_warnings

_HDF5_SIGNATURE = b"\x89HDF"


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
        raise GsbError(f"{path} could not be read; it is damaged or of another format ({error}).") from error


def read_record(path: Path) -> dict[str, Any]:
    """The record alone. Empty for a file that gsb did not write."""
    import h5py

    with reading(path):
        if not h5py.is_hdf5(path):
            return {}
        with h5py.File(path, "r") as file:
            return stored_record(file)


def stored_record(file: Any) -> dict[str, Any]:
    """Of an open HDF5 file."""
    import anndata as ad
    import h5py

    stored = file.get(f"uns/{keys.RECORD}")
    return from_uns(ad.io.read_elem(stored)) if isinstance(stored, h5py.Group) else {}

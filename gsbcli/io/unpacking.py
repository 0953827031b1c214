"""Refuse an input that would expand far past its own size, before the memory is taken."""

import math
from pathlib import Path
from typing import Any

from gsbcli.errors import GsbError
from gsbcli.limits import UNPACKED_ARRAYS_FACTOR, UNPACKED_BYTES, UNPACKED_RATIO


def most_unpacked(packed: int) -> int:
    return UNPACKED_BYTES + UNPACKED_RATIO * packed


def check_unpacked(path: Path, size: float, most: int) -> None:
    if size > most:
        raise GsbError(
            f"{path} expands to more than {most / 1e6:,.0f} MB, the limit for a file of its size, so it may "
            "be damaged.\nIf it is sound, unpack it or write it without compression."
        )


def check_arrays(path: Path, root: Any) -> None:
    """HDF5 and zarr need store nothing of an array but its shape. `root` is the open file."""
    packed = sum(file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path]))
    check_unpacked(path, _bytes_of(root), UNPACKED_ARRAYS_FACTOR * most_unpacked(packed))


def _bytes_of(node: Any) -> int:
    if hasattr(node, "dtype"):
        return int(math.prod(node.shape or ()) * node.dtype.itemsize)
    return sum(_bytes_of(node.get(name)) for name in node.keys()) if hasattr(node, "keys") else 0  # noqa: SIM118

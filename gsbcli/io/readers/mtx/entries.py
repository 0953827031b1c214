"""Read a Matrix Market file through SciPy, whose parser ends the process on some damage."""

import re
from pathlib import Path
from typing import IO

from scipy import io as scipy_io
from scipy import sparse

from gsbcli.errors import GsbError
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.readers.text import open_bytes
from gsbcli.io.unpacking import most_unpacked

_BANNER = re.compile(rb"%%MatrixMarket\s+matrix\s+(coordinate|array)\s+(?!complex)\w+\s+[\w-]+\s*", re.I)
_LONGEST_LINE = 2**16
_BYTES_PER_ENTRY = 2  # the least: a digit and a line's end


def read_shape(path: Path) -> tuple[int, int]:
    with open_bytes(path) as file:
        return _read_header(file, path)[1]


def read_entries(path: Path) -> sparse.coo_matrix:
    with reading(path), open_bytes(path) as file:
        return sparse.coo_matrix(scipy_io.mmread(_Entries(_read_header(file, path)[0], file)))


def _read_header(file: IO[bytes], path: Path) -> tuple[bytes, tuple[int, int]]:
    """The header without its comments, and the shape."""
    banner = file.readline(_LONGEST_LINE).removeprefix(b"\xef\xbb\xbf")
    line = file.readline(_LONGEST_LINE)
    while line.startswith(b"%") or line.isspace():
        line = file.readline(_LONGEST_LINE)
    match, numbers = _BANNER.fullmatch(banner), line.split()
    if not match:
        raise GsbError(
            f"{path} lacks Matrix Market's first line, such as '%%MatrixMarket matrix coordinate integer "
            f"general': it starts with {banner[:60]!r}."
        )
    wanted = ["rows", "columns", "entries"][: 2 if match[1].lower() == b"array" else 3]
    if len(numbers) != len(wanted) or not all(re.fullmatch(rb"\d{1,18}", number) for number in numbers):
        raise GsbError(f"The header of {path} must give its {', '.join(wanted)}, but has {line[:60]!r}.")
    rows, columns, *given = map(int, numbers)
    entries = given[0] if given else rows * columns
    if entries * _BYTES_PER_ENTRY > most_unpacked(path.stat().st_size) or entries > 2 * rows * columns:
        raise GsbError(f"The header of {path} claims {entries:,} entries, more than it can hold.")
    return banner + line, (rows, columns)


class _Entries:
    """A stream that cannot seek, since after an error SciPy would seek in the closed file, and abort.

    It has no NUL bytes and ends with a whole line, or SciPy would read past its buffer.
    """

    def __init__(self, header: bytes, file: IO[bytes]) -> None:
        self._ready, self._file, self._ended = header, file, False

    def read(self, size: int) -> bytes:
        part, self._ready = self._ready[:size], self._ready[size:]
        if part := part or self._file.read(size).replace(b"\0", b"?"):
            self._ended = part.endswith(b"\n")
            return part
        part, self._ended = b"" if self._ended else b"\n", True
        return part

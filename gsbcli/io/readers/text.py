"""Open a text file whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from gsbcli import limits
from gsbcli.errors import GsbError, UsageError
from gsbcli.io.unpacking import check_unpacked, most_unpacked
from gsbcli.log import warn

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LARGEST_TO_TRY = 10_000_000  # bytes; unpacking a larger file twice would cost real users too much


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    status = path.stat()
    _check_unpacked_size(path, status.st_size, status.st_mtime_ns)
    with _unpacked(path) as file:
        yield file


@lru_cache(64)  # an input is opened several times
def _check_unpacked_size(path: Path, packed: int, _changed: int) -> None:
    """A trial run that keeps nothing, so that the refusal comes before any memory is taken."""
    size, most = 0, most_unpacked(packed)
    with _unpacked(path) as file:
        while packed <= _LARGEST_TO_TRY and (part := file.read(2**20)):
            check_unpacked(path, size := size + len(part), most)


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        opener = _opener(file)
    try:
        with (opener or open)(path, "rb") as file:
            again = opener and _opener(file)  # GEO gzips .rds files, which R has compressed already
            with again(file, "rb") if again else nullcontext(file) as unpacked:
                yield unpacked
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):  # the system's; gzip and bz2 give theirs no number
            raise
        raise GsbError(f"{path} is truncated or damaged ({error}). Copy or download it again.") from error


def _opener(file: IO[bytes]) -> Callable[..., Any] | None:
    start = file.read(8)
    file.seek(0)
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)


def read_lines(path: Path, encoding: str | None, quiet: bool = False) -> Iterator[str]:
    """Lines, however they end. A byte-order mark beats `encoding`, which may be meant for another file."""
    with open_bytes(path) as file:
        marked = _marked_encoding(path, file.read(4096), encoding)
        file.seek(0)
        try:
            # Latin-1 hands the bytes over untouched, to be decoded a line at a time.
            lines = _bounded(io.TextIOWrapper(file, marked or "latin-1"), path)
            yield from lines if marked else _decoded(lines, path, encoding, quiet)
        except UnicodeError as error:
            raise UsageError(
                f"{path} is not {marked or encoding or 'UTF-8 or cp1252'} text. "
                "Name its encoding with `encoding=`."
            ) from error


def _bounded(text: IO[str], path: Path) -> Iterator[str]:
    while line := text.readline(limits.LINE_CHARACTERS + 1):
        if len(line) > limits.TABLE_COLUMNS and (
            len(line) > limits.LINE_CHARACTERS or max(map(line.count, "\t;,| ")) > limits.TABLE_COLUMNS
        ):
            raise GsbError(
                f"{path} has a line past the limit of {limits.LINE_CHARACTERS:,} characters or "
                f"{limits.TABLE_COLUMNS:,} fields. Check that it is a table, with a line for each row."
            )
        yield line


def _marked_encoding(path: Path, start: bytes, given: str | None) -> str | None:
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if b"\0" not in start and not start.startswith(b"PK\x03\x04"):
        return None
    for name, zeros, others in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 20:
            return name
    if given and codecs.lookup(given).name.startswith(("utf-16", "utf-32")):
        return given
    if path.suffix.lower() in (".xls", ".xlsx", ".xlsb", ".ods", ".numbers"):
        raise UsageError(
            f"{path} is a spreadsheet of a kind that gsb cannot read. Save it as .xlsx or as CSV."
        )
    raise UsageError(
        f"{path} is not text (it has NUL bytes), nor of another format that gsb reads. "
        "If it is an archive, unpack it first."
    )


def _decoded(lines: Iterator[str], path: Path, encoding: str | None, quiet: bool) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if not line.isascii():
            raw = line.encode("latin-1")
            try:
                line = raw.decode("utf-8")
            except UnicodeDecodeError as error:
                line = raw.decode(encoding or "cp1252")
                if not encoding and not quiet:
                    quiet, near = True, line[max(0, error.start - 15) : error.start + 15].strip()
                    warn(
                        f"{path} is not UTF-8, and is read as Windows cp1252 (line {number}: {near!r}). "
                        "If that looks wrong, name the code page with `encoding=`."
                    )
        yield line

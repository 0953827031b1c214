"""Find the delimiter and the header of a text table, and hand over its rows."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from gsbcli.errors import GsbError, UsageError
from gsbcli.io.files import check_input
from gsbcli.io.readers.numbers import is_number
from gsbcli.io.readers.text import read_lines

Row = list[str]
_DELIMITERS = "\t;,| "
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 4_000_000
# What people call the column that names the rows.
NAME_COLUMN = re.compile(
    r"(cell|gene|barcode|feature|symbol|sample|entrez|ensembl)s?([ _.]?(gene|barcode|symbol|name|id)s?)*"
    r"|path|file|index|id|name|row\.?names|unnamed: 0",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    path: Path
    encoding: str | None
    delimiter: str
    header: Row  # R's header, one field short, has "" in front
    header_line: int
    margin: int  # empty columns on the left
    sample: list[Row]

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each row below the header, as wide as it, with its line number."""
        width = len(self.header)
        for line, row in _split(read_lines(self.path, self.encoding), self.delimiter, self.path):
            if line <= self.header_line or (row[0].startswith("#") and _extent(row) < width):
                continue
            cells = row[self.margin :]
            if len(cells) < width or _extent(cells) > width or any(row[: self.margin]):
                raise GsbError(
                    f"Line {line} of {self.path} has {len(cells):,} field(s), but the header (line "
                    f"{self.header_line}) calls for {width:,}. It starts with {cells[0][:40]!r}.\n"
                    "Mend or remove that line. If it is the last one, the file may be truncated."
                )
            if cells[0] == self.header[0] and cells[:width] == self.header:  # files were joined end to end
                continue
            yield line, cells[:width]


def tidy(field: str) -> str:
    field = field.strip()
    return (
        field
        if field.isascii()
        else " ".join(unicodedata.normalize("NFC", field).strip("\ufeff\u200b").split())
    )


def open_table(path: Path, encoding: str | None) -> Table:
    check_input(path)
    lines, size = [], 0
    for line in read_lines(path, encoding, quiet=True):
        lines.append(line)
        size += len(line)
        if sum(map(bool, map(str.strip, lines))) >= _SAMPLE_LINES or (
            size > _SAMPLE_CHARACTERS and len(lines) > 9
        ):
            break
    delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(lines, candidate))
    numbered = [(line, [tidy(field) for field in row]) for line, row in _split(lines, delimiter)]
    if not _regularity(lines, delimiter) or len(numbered) < 2:
        found = "is empty" if not numbered else f"starts with {lines[numbered[0][0] - 1].strip()[:60]!r}"
        raise UsageError(f"{path} is not a table with a header, rows and at least two columns: it {found}.")
    rows = [row for _, row in numbered]
    margin = min(next((at for at, field in enumerate(row) if field), 0) for row in rows[len(rows) // 2 :])
    margin = 0 if any(any(row[:margin]) and _extent(row) > 1 for row in rows) else margin
    rows = [row[margin:] for row in rows]
    at, header = _find_header(rows, path)
    sample = [row[: len(header)] for row in rows[at + 1 :] if len(row) >= len(header)]
    return Table(path, encoding, delimiter, header, numbered[at][0], margin, sample)


def _split(lines: Iterable[str], delimiter: str, path: Path | None = None) -> Iterator[tuple[int, Row]]:
    """Without `path` the lines are only a sample, which may end inside quotes."""
    trimmed = (line.strip() + "\n" if delimiter == " " else line for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(field.strip(" \t\xa0\x1a") for field in row):
                yield reader.line_num, row
    except csv.Error as error:
        if path:
            raise GsbError(
                f"Line {reader.line_num} of {path} cannot be read ({error}). Check its quotes."
            ) from error


def _regularity(lines: list[str], delimiter: str) -> float:
    """How well `delimiter` cuts the lines into rows of one width. The more telling delimiter wins a tie."""
    widths = [len(row) for _, row in _split(lines, delimiter)]
    width, count = Counter(reversed(widths)).most_common(1)[0] if widths else (0, 0)
    if width < 2:
        return 0
    return (
        1.0
        if all(other == width for other in widths[len(widths) // 2 :]) and delimiter in "\t;"
        else count / len(widths) - 0.4 * (delimiter == " ")
    )


def _extent(row: Row) -> int:
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return end


def _find_header(rows: list[Row], path: Path) -> tuple[int, Row]:
    """The first row that names nearly every column. Rows above it are titles and notes."""
    length = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
    width = max(_extent(row) for row in rows if len(row) == length)
    for at, row in enumerate(islice(rows, len(rows) - 1)):
        names, below = row[: _extent(row)], rows[at + 1 :]
        filled = sum(map(bool, names))
        full = len(names) == width and filled > (width - 1) / 2
        if len(names) > width and len(row) > length and filled > width and not _is_header(below, width, True):
            width = len(names)  # the rows are the short ones, and reading them will say so
            full = True
        if not (full or filled == len(names) == width - 1) or _is_header(below, width, not full):
            continue
        if full:
            return at, names
        if NAME_COLUMN.fullmatch(names[0]) and len(row) >= width:
            return at, [*names, ""]
        if not NAME_COLUMN.fullmatch(names[0]) or width == 2:
            return at, ["", *names]
    raise UsageError(f"No header was found in {path}: no line names each of its {width:,} columns.")


def _is_header(rows: list[Row], width: int, by_numbers: bool) -> bool:
    """Whether the first of `rows` looks like a header itself, so that the line above it is a title."""
    first, rest = rows[0], [row for row in rows[1:] if len(row) >= width]
    if not rest or _extent(first) != width or not all(first[1:width]) or any(map(is_number, first[1:9])):
        return False
    if NAME_COLUMN.fullmatch(first[0]) or (not first[0] and all(row[0] for row in rest)):
        return True
    return by_numbers and any(
        first[at].upper() not in ("NA", "NAN") and all(is_number(row[at]) for row in rest)
        for at in range(min(width, 9))
    )

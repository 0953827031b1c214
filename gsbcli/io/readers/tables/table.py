"""Find the delimiter and header of a table, and hand over its rows."""

import csv
import itertools
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError, UsageError
from gsbcli.files import check_input
from gsbcli.io.readers.tables.header import Row, extent, find_header
from gsbcli.io.readers.tables.numbers import NumberFormat
from gsbcli.io.readers.tables.workbook import is_workbook, sheet_names, sheet_rows
from gsbcli.io.readers.text import read_lines

_DELIMITERS = "\t;,| "
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 4_000_000


@dataclass(frozen=True)
class TableFile:
    """A text table, or one sheet of a workbook."""

    path: Path
    sheet: str | None
    lines: Callable[[], Iterator[tuple[int, Row]]]
    numbers: NumberFormat
    header: Row  # R's header, one field short, has "" in front
    header_line: int
    margin: int  # empty columns on the left
    sample: list[Row]

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each row below the header, as wide as it, with its line number."""
        width = len(self.header)
        for line, row in self.lines():
            if line <= self.header_line or (row[0].startswith("#") and extent(row) < width):
                continue
            cells = row[self.margin :] + [""] * (width if self.sheet else 0)
            if len(cells) < width or extent(cells) > width or any(row[: self.margin]):
                raise GsbError(
                    f"Line {line} of {self.path} has {len(row) - self.margin:,} field(s), but the header "
                    f"(line {self.header_line}) calls for {width:,}. It starts with {cells[0][:40]!r}.\n"
                    "Mend or remove that line. If it is the last one, the file may be truncated."
                )
            if cells[0] == self.header[0] and cells[:width] == self.header:  # files were joined end to end
                continue
            yield line, cells[:width]


def tidy(field: str) -> str:
    field = field.strip()
    if field.isascii():
        return field
    return " ".join(unicodedata.normalize("NFC", field).strip("\ufeff\u200b").split())


def open_tables(path: Path, settings: DataSettings) -> list[TableFile]:
    """The table of a text file, or those of a workbook's sheets."""
    check_input(path)
    if not is_workbook(path):
        return [_open_text(path, settings)]
    tables = []
    for name in sheet_names(path):
        lines = partial(sheet_rows, path, name, settings.decimal)
        with closing(lines()) as rows:
            first = list(itertools.islice(rows, _SAMPLE_LINES))
        width = max((extent(row) for _, row in first), default=0)
        if width > 1 and len(first) > 1:
            padded = [(line, (row + [""] * width)[:width]) for line, row in first]
            with suppress(UsageError):  # a sheet of notes
                tables.append(_with_header(path, name, lines, NumberFormat("", settings.decimal), padded))
    if not tables:
        raise UsageError(f"No sheet of {path} holds a table with a header, rows and at least two columns.")
    return tables


def _open_text(path: Path, settings: DataSettings) -> TableFile:
    lines, size, filled = [], 0, 0
    for line in read_lines(path, settings.encoding, quiet=True):
        lines.append(line)
        size, filled = size + len(line), filled + bool(line.strip(_DELIMITERS + "\n"))
        if filled >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and filled >= 10):
            break
    delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(lines, candidate))
    numbered = list(_split(lines, delimiter))
    if not _regularity(lines, delimiter) or len(numbered) < 2:
        found = "is empty" if not numbered else f"starts with {lines[numbered[0][0] - 1].strip()[:60]!r}"
        raise UsageError(f"{path} is not a table with a header, rows and at least two columns: it {found}.")

    def every_line() -> Iterator[tuple[int, Row]]:
        return _split(read_lines(path, settings.encoding), delimiter, path)

    return _with_header(path, None, every_line, NumberFormat(delimiter, settings.decimal), numbered)


def _with_header(
    path: Path,
    sheet: str | None,
    lines: Callable[[], Iterator[tuple[int, Row]]],
    numbers: NumberFormat,
    first: list[tuple[int, Row]],
) -> TableFile:
    rows = [[tidy(field) for field in row] for _, row in first]
    margin = min(next((at for at, field in enumerate(row) if field), 0) for row in rows[len(rows) // 2 :])
    margin = 0 if any(any(row[:margin]) and extent(row) > 1 for row in rows) else margin
    rows = [row[margin:] for row in rows]
    at, header = find_header(rows, path)
    sample = [row[: len(header)] for row in rows[at + 1 :] if len(row) >= len(header)]
    return TableFile(path, sheet, lines, numbers, header, first[at][0], margin, sample)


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
    """How well `delimiter` cuts the lines into rows of one width; 0 if it does not cut them."""
    widths = [len(row) for _, row in _split(lines, delimiter)]
    width, count = Counter(reversed(widths)).most_common(1)[0] if widths else (0, 0)
    ends_even = set(widths[len(widths) // 2 :]) == {width}
    if width < 2 or not (ends_even or count > 0.6 * len(widths)):
        return 0
    # Commas may be decimal marks and spaces part of names, but tabs and semicolons are seldom incidental.
    if delimiter in "\t;" and ends_even:
        return 1
    return count / len(widths) / (2 if delimiter == " " else 1)

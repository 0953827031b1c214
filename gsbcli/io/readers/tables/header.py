"""Find a table's header below its titles and notes."""

import itertools
import re
from collections import Counter
from pathlib import Path

from gsbcli.errors import UsageError
from gsbcli.io.readers.tables.numbers import MISSING, is_number

Row = list[str]
# What people call the column that names the rows.
NAME_COLUMN = re.compile(
    r"(cell|gene|barcode|feature|symbol|sample|entrez|ensembl)s?"
    r"([ _.]?(gene|barcode|symbol|name|id|index|number)s?)*"
    r"|path|file|_?index|id|name|row\.?names|unnamed\W+0|bc[ _]?wells",
    re.IGNORECASE,
)
_COLUMNS_TO_JUDGE = 9
_MOST_NOTES = 12


def extent(row: Row) -> int:
    """Its length without the empty fields at its end."""
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return end


def are_names(fields: list[str]) -> bool:
    """Whether a column could name the rows: mostly distinct text, or distinct whole numbers."""
    if all(map(is_number, fields)):
        return all(map(str.isdigit, fields)) and len(set(fields)) == len(fields)
    return len(set(fields) - {""}) > len(fields) / 2


def are_row_numbers(fields: list[str]) -> bool:
    """Whole numbers that rise. They have gaps if rows were removed before the table was written."""
    return all(map(str.isdecimal, fields)) and all(int(a) < int(b) for a, b in itertools.pairwise(fields))


def find_header(rows: list[Row], path: Path) -> tuple[int, Row]:
    """The position of the first row that names the columns, and a name for each, "" where it gives none."""
    rows = [row or [""] for row in rows]
    length = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
    width = max(extent(row) for row in rows if len(row) == length)
    if (named := _named_header(rows, width)) is not None:
        return named, rows[named][: extent(rows[named])]
    for at, row in enumerate(rows[:-1]):
        names, below = row[: extent(row)], rows[at + 1 :]
        filled = sum(map(bool, names))
        full = len(names) >= width and filled > (len(names) - 1) / 2
        one_short = filled == len(names) == width - 1
        doubtful = len(names) != width or row[0].startswith("#")
        if not (names and (full or one_short)) or _starts_with_header(below, width, doubtful):
            continue
        if full:
            return at, names
        # R leaves out the name of the first column. A spreadsheet that saves such a file pads it at the end.
        names_first = bool(NAME_COLUMN.fullmatch(names[0])) and not _follow_row_names(below, width)
        if len(row) >= width and (names_first or not are_names([other[0] for other in below])):
            return at, [*names, ""]
        if not names_first or width == 2:
            return at, ["", *names]
    raise UsageError(f"No header was found in {path}: no line names each of its {width:,} columns.")


def _follow_row_names(rows: list[Row], width: int) -> bool:
    """Whether it is the second column that a heading such as `cell` or `sample` belongs to."""
    first, second = ([row[at] for row in rows if len(row) >= width] for at in (0, 1))
    is_text = 2 * sum(map(is_number, second)) < len(second)
    return (are_row_numbers(first) and are_names(second)) or (
        are_names(first) and is_text and all(extent(row) == width for row in rows[:5])
    )


def _named_header(rows: list[Row], width: int) -> int | None:
    """A row that starts with `cell`, `gene` or the like is the header, even below notes that are as wide."""
    starts = Counter(row[0] for row in rows)
    for at in reversed(range(min(_MOST_NOTES, len(rows) - 1))):
        row = rows[at]
        looks_right = NAME_COLUMN.fullmatch(row[0]) and extent(row) == width and all(row[:width])
        if looks_right and starts[row[0]] == 1 and not any(map(is_number, row[:_COLUMNS_TO_JUDGE])):
            return at
    return None


def _starts_with_header(rows: list[Row], width: int, doubtful: bool) -> bool:
    """If so, the line above `rows` is a title. Where that line is `doubtful`, weaker signs are enough."""
    first, rest = rows[0], [row for row in rows[1:] if len(row) >= width]
    names = first[1:width]
    if not rest or extent(first) != width or not all(names) or len(set(names)) < len(names) / 2:
        return False
    if any(map(is_number, names[:_COLUMNS_TO_JUDGE])):
        return False
    if not first[0] and all(row[0] for row in rest):
        return True
    return doubtful and any(
        first[at] not in MISSING and not is_number(first[at]) and all(is_number(row[at]) for row in rest)
        for at in range(min(width, _COLUMNS_TO_JUDGE))
    )

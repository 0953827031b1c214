"""Read the numbers of a text table a row at a time, so that they are never dense."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io.readers.features import is_id
from gsbcli.io.readers.tables.annotation import is_annotation
from gsbcli.io.readers.tables.columns import cell_columns, storable, typed
from gsbcli.io.readers.tables.header import NAME_COLUMN, are_names, are_row_numbers
from gsbcli.io.readers.tables.numbers import MISSING, NumberReader, is_number
from gsbcli.io.readers.tables.table import TableFile, tidy

_MOST_TEXT_COLUMNS = 20
_MOST_TEXT_ROWS = 20


@dataclass(frozen=True)
class Grid:
    values: sparse.csr_matrix
    rows: pd.DataFrame  # the row names, with the columns that describe them
    columns: pd.DataFrame
    corner: str | None  # the header of the row names; None where the rows have none


def read_grid(table: TableFile, settings: DataSettings) -> Grid:
    of_cells, header = cell_columns(settings), table.header
    wanted = (*of_cells, settings.gene_key)
    _refuse_long_form(table)
    asked = {at for at, name in enumerate(header) if storable(name, wanted, header) in wanted}
    named, described, numeric = _sort_columns(table, asked)
    columns = pd.DataFrame(index=pd.Index([header[at] for at in numeric], dtype=object))
    numbers = NumberReader(str(table.path), table.numbers)
    others = sorted(set(range(len(header))) - set(numeric), reverse=True)
    names: list[str] = []
    notes, positions, values = [], [], []
    for line, row in table.rows():
        name = str(len(names)) if named is None else tidy(row[named])
        note = [tidy(row[at]) for at in described]
        for at in others:
            del row[at]
        is_text = len(columns.columns) < _MOST_TEXT_ROWS and _is_text(row)
        if name and (is_text or storable(name, of_cells) in of_cells):  # it describes the columns
            columns[storable(name, wanted)] = typed([tidy(field) for field in row], table.numbers)
            continue
        if not name:
            raise GsbError(f"Line {line} of {table.path} has no name, so it is no cell or gene.")
        parsed = _read_row(numbers, row, f"line {line}, row {name!r}", columns.index)
        names.append(name)
        notes.append(note)
        positions.append(np.flatnonzero(parsed).astype(np.int32))
        values.append(parsed[positions[-1]])
    numbers.finish()
    if not names:
        raise UsageError(f"{table.path} has a header but no rows of numbers.")
    rows = pd.DataFrame(index=pd.Index(names, dtype=object))
    for at, fields in zip(described, zip(*notes, strict=True), strict=True):
        name = storable(header[at] or f"column {at + 1}", wanted, header)
        rows[name] = typed(fields, table.numbers)
    entries = (np.concatenate(values), np.concatenate(positions), np.cumsum([0, *map(len, positions)]))
    matrix = sparse.csr_matrix(entries, shape=(len(names), len(numeric)))
    return Grid(matrix, rows, columns, None if named is None else header[named])


def _sort_columns(table: TableFile, asked: set[int]) -> tuple[int | None, list[int], list[int]]:
    """The column that names the rows, those that describe them, and those of values."""
    header = table.header
    described = [
        at
        for at, name in enumerate(header)
        if at in asked
        or not name
        or NAME_COLUMN.fullmatch(name)
        or is_annotation(name)
        or not _is_numeric([row[at] for row in table.sample[:15]])
    ]
    first = [row[0] for row in table.sample]
    if len(first) > 4 and first in ([str(start + n) for n in range(len(first))] for start in (0, 1)):
        described = sorted({0, *described})  # row numbers, under whatever header
    numeric = sorted(set(range(len(header))) - set(described))
    _check_header(table, numeric, described)
    numbered = _starts_with_row_numbers(table) and 0 in described and 0 not in asked
    order = [*described[1:], 0] if numbered else described  # they name the rows only if nothing else does
    named = next((at for at in order if at not in asked and _names_rows(table, at, at <= numbered)), None)
    if numbered and not header[0]:
        described = described[1:]
    for at in described:
        if not header[at] and at != named and _has_numbers([row[at] for row in table.sample]):
            raise UsageError(f"Column {at + 1} of {table.path} holds values, but has no name in the header.")
    return named, [at for at in described if at != named], numeric


def _starts_with_row_numbers(table: TableFile) -> bool:
    """As R and pandas write them. Under no heading they may be in any order, since tables get sorted."""
    heading, fields = table.header[0], [row[0] for row in table.sample]
    if not heading:
        return all(map(str.isdecimal, fields))
    return are_row_numbers(fields) and not re.match("cell|barcode|gene|entrez", heading, re.IGNORECASE)


def _names_rows(table: TableFile, at: int, leads: bool) -> bool:
    name = table.header[at]
    may = not name or NAME_COLUMN.fullmatch(name) or (leads and (is_id(name) or not is_annotation(name)))
    return bool(may) and are_names([row[at] for row in table.sample])


def _has_numbers(fields: list[str]) -> bool:
    return any(map(is_number, fields)) and _is_numeric(fields)


def _is_text(fields: list[str]) -> bool:
    some = [field for field in map(str.strip, fields[:30]) if field not in MISSING]
    return len(some) > 2 and not any(map(is_number, some)) and not any(map(is_number, fields))


def _refuse_long_form(table: TableFile) -> None:
    names = [
        at for at, name in enumerate(table.header) if NAME_COLUMN.fullmatch(name) or name == "Bioproduct"
    ]
    cell, gene = (
        [at for at in names if re.match(start, table.header[at], re.I)]
        for start in ("cell|barcode", "gene|feature|bioproduct")
    )
    if cell and gene and not all(are_names([row[at] for row in table.sample]) for at in (cell[0], gene[0])):
        raise UsageError(
            f"{table.path} has a line for each pair of cell and gene. gsb needs the counts as a matrix, "
            "such as BD Rhapsody's MolsPerCell file or the wide format of umi_tools."
        )


def _is_numeric(fields: list[str]) -> bool:
    present = [field for field in fields if field not in MISSING]
    return 2 * sum(map(is_number, present)) >= len(present)


def _check_header(table: TableFile, numeric: list[int], described: list[int]) -> None:
    names = [table.header[at] for at in numeric]
    if len(described) > max(_MOST_TEXT_COLUMNS, len(numeric)) or not numeric:
        raise UsageError(
            f"{table.path} is not a table of counts or coordinates: its columns are "
            f"{listing(table.header, 6)}.\n"
            "A table about cells goes to `metadata=`, and a sample sheet needs a `path` column."
        )
    corner = table.header[0]
    numbered = len(set(names)) == len(names) and all(name.isdigit() for name in names)
    if all(map(is_number, names)) and not (numbered and (not corner or NAME_COLUMN.fullmatch(corner))):
        raise UsageError(
            f"{table.path} seems to have no header: line {table.header_line} holds numbers "
            f"({listing(names, 4)}). Add a line that names the columns."
        )


def _read_row(numbers: NumberReader, fields: list[str], place: str, columns: pd.Index) -> np.ndarray:
    try:
        parsed = numbers.read(fields, place)
        if np.isfinite(parsed).all():
            return parsed
        at, problem = int(np.argmin(np.isfinite(parsed))), "is missing, NaN or infinite"
    except ValueError as error:
        at, problem = error.args[0], "is not a number"
    raise GsbError(
        f"In {numbers.where}, {place}, column {columns[at]!r}, the value {fields[at][:40]!r} {problem}.\n"
        "Replace it, or remove that row or column."
    )

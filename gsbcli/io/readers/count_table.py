"""Read a text table of expression or of coordinates, a row at a time, so that it is never dense."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from operator import itemgetter

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli import console
from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io import keys
from gsbcli.io.readers import orientation
from gsbcli.io.readers.columns import same_name, storable, typed
from gsbcli.io.readers.numbers import MISSING, NumberReader, is_number
from gsbcli.io.readers.table import NAME_COLUMN, Table, tidy

# Numeric columns that describe a row, and are neither a gene nor a cell.
_ANNOTATION = re.compile(
    r"time|timepoint|days?|hours?|weeks?|batch|rep|replicate|sample|donor|label|(seurat)?clusters?|leiden|louvain"
    r"|celltype|growth|clone|weight|n(counts?|genes?|features?)(rna)?|chr|start|end|length|entrez(gene)?(id)?"
)


@dataclass(frozen=True)
class _Grid:
    values: sparse.csr_matrix
    rows: pd.DataFrame  # the row names, with the columns that describe them
    columns: pd.DataFrame


def read_count_table(table: Table, settings: DataSettings, known_cells: Collection[str]) -> ad.AnnData:
    grid = _read_grid(table, settings)
    rows, columns = list(grid.rows.index), list(grid.columns.index)
    cell_keys = {settings.time_key, settings.label_key}
    describes_cells = bool(cell_keys & set(grid.rows.columns)) or not _has_names(table)
    if settings.content == "coordinates" or (
        settings.content == "auto"
        and not settings.genes_in
        and (describes_cells or orientation.named_axes(columns))
        and orientation.are_coordinates(table.path, columns, grid.values.data)
    ):
        return _as_coordinates(grid, table, settings)
    if settings.genes_in:
        transposed = settings.genes_in == "rows"
    elif cell_keys & {*grid.rows.columns, *grid.columns.columns}:
        transposed = not cell_keys & set(grid.rows.columns)
    else:
        corner = table.header[0] if _has_names(table) else ""
        transposed = orientation.genes_in_rows(table.path, corner, rows, columns, known_cells)
    obs, var = (grid.columns, grid.rows) if transposed else (grid.rows, grid.columns)
    aside = f" Kept aside, as annotation: {listing(grid.rows.columns)}." if len(grid.rows.columns) else ""
    console.info(f"{table.path} has {len(var):,} genes in {'rows' if transposed else 'columns'}.{aside}")
    values = grid.values.astype(np.float32)
    return ad.AnnData(values.T.tocsr() if transposed else values, obs, var)


def _as_coordinates(grid: _Grid, table: Table, settings: DataSettings) -> ad.AnnData:
    columns = list(grid.columns.index)
    axes = (settings.content == "auto" and orientation.named_axes(columns)) or list(range(len(columns)))
    kinds = {re.sub(r"[\W\d_]", "", columns[at]).lower() for at in axes} - set("xyz")
    if settings.content == "auto" and orientation.named_axes(columns) and len(kinds) > 1:
        raise UsageError(
            f"{table.path} seems to hold several embeddings ({listing(sorted(kinds))}). Keep the columns of one, "
            "or use them all with --content coordinates."
        )
    values = grid.values.toarray()
    obs = grid.rows.assign(**{name: values[:, at] for at, name in enumerate(columns) if at not in axes})
    console.info(f"{table.path} is read as coordinates: {listing([columns[at] for at in axes], 6)}.")
    return ad.AnnData(obs=obs, obsm={keys.PCA: values[:, axes]})


def _has_names(table: Table) -> bool:
    """Whether the first column names the rows. One of numbers does only if its header or its counting says so."""
    corner, first = table.header[0], [row[0] for row in table.sample]
    if not corner or NAME_COLUMN.fullmatch(corner):
        return True
    if _is_numeric(first):
        return len(first) > 4 and first in ([str(n + start) for n in range(len(first))] for start in (0, 1))
    return len(set(first)) > len(first) / 2


def _is_numeric(fields: list[str]) -> bool:
    present = [field for field in fields if field not in MISSING]
    return 2 * sum(map(is_number, present)) >= len(present)


def _read_grid(table: Table, settings: DataSettings) -> _Grid:
    wanted, header = (settings.time_key, settings.label_key, settings.gene_key), table.header
    asked = {at for at, name in enumerate(header) if storable(name, wanted, header) in wanted}
    named = _has_names(table) and 0 not in asked
    described = [
        at
        for at in range(named, len(header))
        if at in asked
        or _ANNOTATION.fullmatch(re.sub(r"[\s_.-]", "", header[at]).lower())
        or not _is_numeric([row[at] for row in table.sample[:15]])
    ]
    numeric = sorted(set(range(named, len(header))) - set(described))
    _check_header(table, numeric, described)
    pick = itemgetter(*numeric, 0)  # the extra one makes it a tuple even for a single column
    numbers = NumberReader(str(table.path), table.delimiter, settings.decimal)
    names, notes, positions, values = [], [], [], []
    columns = pd.DataFrame(index=pd.Index([header[at] for at in numeric], dtype=object))
    for line, row in table.rows():
        name, fields = tidy(row[0]) if named else str(len(names)), list(pick(row)[:-1])
        if not asked and name in wanted[:2]:  # genes are in rows, and this one holds times or labels
            columns[name] = typed([tidy(field) for field in fields], table, settings.decimal)
            continue
        if same_name(name, "total") or not name:
            raise GsbError(
                f"Line {line} of {table.path} is named {name!r}: it is no cell or gene. Remove it."
            )
        parsed = _read_row(numbers, fields, line, name, columns.index, table)
        names.append(name)
        notes.append([tidy(row[at]) for at in described])
        positions.append(np.flatnonzero(parsed).astype(np.int32))
        values.append(parsed[positions[-1]])
    numbers.finish()
    if not names:
        raise UsageError(f"{table.path} has a header but no rows of numbers.")
    rows = pd.DataFrame(index=pd.Index(names, dtype=object))
    for at, fields in zip(described, map(list, zip(*notes, strict=True)), strict=True):
        rows[storable(header[at] or f"column {at + 1}", wanted, header)] = typed(
            fields, table, settings.decimal
        )
    starts = np.cumsum([0, *map(len, positions)])
    entries = (np.concatenate(values), np.concatenate(positions), starts)
    return _Grid(sparse.csr_matrix(entries, shape=(len(names), len(numeric))), rows, columns)


def _check_header(table: Table, numeric: list[int], described: list[int]) -> None:
    names = [table.header[at] for at in numeric]
    if len(described) > max(20, len(numeric)) or not numeric:
        raise UsageError(
            f"{table.path} is not a table of counts or coordinates: its columns are {listing(table.header, 6)}, "
            f"and few hold numbers.\nA table about cells goes to --metadata; a sample sheet needs a `path` column."
        )
    corner = table.header[0]
    counting = len(set(names)) == len(names) and all(name.isdigit() for name in names) and len(names) > 3
    if all(map(is_number, names)) and not (
        counting and (not corner or NAME_COLUMN.fullmatch(corner) or corner == "0")
    ):
        raise UsageError(
            f"{table.path} seems to have no header: line {table.header_line} holds numbers ({listing(names, 4)}). "
            "Add a line that names the columns."
        )
    if "" in names:
        raise UsageError(f"Column {numeric[names.index('')] + 1} of {table.path} has no name in the header.")


def _read_row(
    numbers: NumberReader, fields: list[str], line: int, name: str, columns: pd.Index, table: Table
) -> np.ndarray:
    try:
        parsed = numbers.read(fields, f"line {line}")
        if np.isfinite(parsed).all():
            return parsed
        at, problem = int(np.argmin(np.isfinite(parsed))), "is missing, NaN or infinite"
    except ValueError as error:
        at, problem = error.args[0], "is not a number"
    raise GsbError(
        f"In {table.path}, line {line} (row {name!r}), column {columns[at]!r}, the value {fields[at][:40]!r} "
        f"{problem}.\nReplace it, or remove that row or column."
    )

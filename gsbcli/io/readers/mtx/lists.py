"""Read the lists of genes and of cells that come with a Matrix Market file."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError
from gsbcli.io.readers.features import FEATURE_TYPES, GENE_EXPRESSION
from gsbcli.io.readers.mtx.layout import MatrixFiles
from gsbcli.io.readers.names import symbol_column
from gsbcli.io.readers.tables.columns import cell_columns, storable, typed
from gsbcli.io.readers.tables.header import NAME_COLUMN, are_row_numbers
from gsbcli.io.readers.tables.numbers import MISSING, NumberFormat
from gsbcli.io.readers.tables.table import tidy
from gsbcli.io.readers.text import read_lines


def read_cells(files: MatrixFiles, settings: DataSettings) -> pd.DataFrame:
    text = _read_list(files.cells, settings.encoding)
    names = pd.Index(text.pop(_name_column(text)).to_numpy(), dtype=object)
    if files.prefixes:
        prefixes = _read_list(files.prefixes, settings.encoding).iloc[:, 0].to_numpy()
        if len(prefixes) != len(names):
            raise GsbError(
                f"{files.prefixes} has {len(prefixes):,} lines, but there are {len(names):,} cells."
            )
        names = pd.Index(prefixes + names.to_numpy(), dtype=object)
    return _typed(text, names, cell_columns(settings))


def read_genes(files: MatrixFiles, encoding: str | None) -> pd.DataFrame:
    """Under their symbols where there are any, as scanpy reads Cell Ranger's."""
    text = _read_list(files.genes, encoding)
    ids = text.pop(_name_column(text)).to_numpy()
    if (key := 1 if 1 in text else symbol_column(text)) is not None:
        symbols = text.pop(key).to_numpy()
    else:
        symbols = _symbols_from(files.symbols, ids, encoding) if files.symbols else ids
    names = [id_ if symbol in MISSING else symbol for id_, symbol in zip(ids, symbols, strict=True)]
    if 2 in text:
        text[FEATURE_TYPES] = text[2].replace("", GENE_EXPRESSION)
    return _typed(text, pd.Index(names, dtype=object)).assign(gene_ids=ids)


def _read_list(path: Path, encoding: str | None) -> pd.DataFrame:
    """As text. Without a header, the columns are numbered."""
    lines = [line for line in read_lines(path, encoding) if line.strip(" \t,;\n\x1a")]
    delimiter = next((mark for mark in "\t,;" if lines and mark in lines[0] and mark in lines[-1]), "\t")
    try:
        rows = [[tidy(field) for field in row] for row in csv.reader(lines, delimiter=delimiter)]
    except csv.Error as error:
        raise GsbError(f"{path} cannot be read ({error}). Check its quotes.") from error
    header = None
    if len(rows) > 1 and (rows[0][0] in ("", "x", "V1") or any(map(NAME_COLUMN.fullmatch, rows[0]))):
        header = rows.pop(0)
    text = pd.DataFrame(rows or {0: []}, dtype=object).fillna("")
    if header:
        header = [""] * (len(text.columns) - len(header)) + header  # R's is one field short
        text = text.set_axis(
            [name or f"column {at + 1}" for at, name in enumerate(header[: text.shape[1]])], axis=1
        )
        if text.shape[1] > 1 and not header[0] and are_row_numbers(list(text.iloc[:, 0])):
            text = text.iloc[:, 1:]
    return text.loc[:, ~text.columns.duplicated()].copy()


def _name_column(text: pd.DataFrame) -> object:
    distinct = [name for name in text if text[name].nunique() > len(text) / 2]
    return distinct[0] if distinct and not isinstance(distinct[0], int) else text.columns[0]


def _typed(text: pd.DataFrame, names: pd.Index, wanted: tuple[str, ...] = ()) -> pd.DataFrame:
    headed = [name for name in text if isinstance(name, str)]
    return pd.DataFrame(
        {storable(name, wanted, headed): typed(list(text[name]), NumberFormat()) for name in headed}, names
    )


def _symbols_from(path: Path, ids: np.ndarray, encoding: str | None) -> np.ndarray:
    table = _read_list(path, encoding)
    if table.shape[1] == 1:
        return table.iloc[:, 0].to_numpy() if len(table) == len(ids) else ids
    at = 0 if path.name == "gene_id_to_name.tsv" else 1  # kb's table starts with the transcript
    if table.shape[1] < at + 2 or set(table.iloc[:, at + 1]) <= {"S", "U"}:
        return ids
    symbols = dict(zip(table.iloc[:, at], table.iloc[:, at + 1], strict=True))
    return np.array([symbols.get(id_, id_) for id_ in ids], object)

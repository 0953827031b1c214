"""Join a table of cell columns to the cells, by sample and barcode."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.files import check_input
from gsbcli.io.readers.formats import format_of
from gsbcli.io.readers.metadata.matching import match_cells
from gsbcli.io.readers.metadata.pairing import Match, RepeatedNames
from gsbcli.io.readers.r import read_r_frame
from gsbcli.io.readers.tables.columns import cell_columns, read_text_columns, same_name, storable, typed
from gsbcli.io.readers.tables.header import NAME_COLUMN, are_row_numbers
from gsbcli.io.readers.tables.numbers import NumberFormat, is_number
from gsbcli.io.readers.tables.table import open_tables
from gsbcli.log import note_choice, warn

_UNNAMED = "column 1"


@dataclass(frozen=True)
class _Sheet:
    where: str
    text: pd.DataFrame
    numbers: NumberFormat
    name_columns: list[str]  # those that may name the cells, likeliest first


class Metadata:
    def __init__(self, path: Path, cell_key: str | None, settings: DataSettings) -> None:
        self._wanted, tables = cell_columns(settings), _read(path, settings)
        self._sheets = [
            _Sheet(where, text.drop_duplicates(), numbers, [cell_key] if cell_key else _name_columns(text))
            for where, text, numbers in tables
            if cell_key is None or cell_key in text
        ]
        if not self._sheets:
            columns = [name for _, text, _ in tables for name in text]
            raise UsageError(
                f"{path} has no column {cell_key!r} (`cell_key=`).{near_match(cell_key, columns)} "
                f"It has: {listing(columns)}."
            )
        self._sheets.sort(key=self._rank)

    def _rank(self, sheet: _Sheet) -> tuple[int, bool]:
        """Of a workbook's sheets, try first those with the columns that were asked for, and counts last."""
        has = sum(same_name(name, key) for name in sheet.text for key in self._wanted)
        return -has, sheet.text.shape[1] > 50

    def cell_names(self) -> set[str]:
        first = self._sheets[0]
        return {name for column in first.name_columns for name in first.text[column]}

    def join(self, obs: pd.DataFrame, barcodes: pd.Index, inputs: pd.Categorical) -> pd.DataFrame:
        """`barcodes` and `inputs` are each cell's name in its own input, and that input's name."""
        known = obs if keys.INPUT in obs else obs.assign(**{keys.INPUT: inputs})
        for sheet in self._sheets:
            if found := _by_cell(sheet, known, barcodes) or _by_sample(sheet, known):
                return self._joined(obs, sheet, *found)
        first = self._sheets[0]
        raise UsageError(
            f"No cell is named in {first.where}, or no more than by chance. The cells are called "
            f"{listing(barcodes, 3)}; the table has {listing(first.text[first.name_columns[0]], 3)}.\n"
            "Rows are joined by name, never by position. `cell_key=` picks the column with the names."
        )

    def _joined(self, obs: pd.DataFrame, sheet: _Sheet, key: str, match: Match) -> pd.DataFrame:
        text, matched = sheet.text, match.rows >= 0
        report = f"Joined {sheet.where} by its column {key!r}{match.how}."
        if match.doubt:
            warn(f"{report} {match.doubt}")
        else:
            note_choice(report)
        if not matched.all():
            warn(
                f"{(~matched).sum():,} of {len(obs):,} cells are not in {sheet.where} "
                f"({listing(obs.index[~matched], 3)}). Their values are missing."
            )
        if len(unused := text[key].iloc[np.setdiff1d(np.arange(len(text)), match.rows)]):
            warn(f"{len(unused):,} row(s) of {sheet.where} match no cell ({listing(unused, 3)}).")
        joined = obs.copy()
        for column in text.columns.drop(key):
            if column == _UNNAMED and are_row_numbers(list(text[column])):
                continue
            name = storable(column, self._wanted, list(text.columns))
            joined[name] = typed(
                list(np.where(matched, text[column].to_numpy()[match.rows], "")), sheet.numbers
            )
            if name in obs and (obs[name].astype(str) != joined[name].astype(str)).any():
                warn(f"The column {name!r} of {sheet.where} replaces the one that the cells had.")
        return joined


def _read(path: Path, settings: DataSettings) -> list[tuple[str, pd.DataFrame, NumberFormat]]:
    check_input(path)
    if format_of(path) == "r":
        frame = read_r_frame(path).rename_axis(_UNNAMED).reset_index().astype(object)
        return [(str(path), frame.map(str, na_action="ignore").fillna(""), NumberFormat())]
    tables, found, errors = open_tables(path, settings), [], []
    for table in tables:
        where = f"the sheet {table.sheet!r} of {path}" if len(tables) > 1 else str(path)
        try:
            found.append((where, read_text_columns(table), table.numbers))
        except GsbError as error:  # it may be a sheet of notes
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _name_columns(text: pd.DataFrame) -> list[str]:
    """Numbers name cells only under a fitting heading: a column of counts would match some by chance."""

    def may_name(name: str) -> bool:
        if NAME_COLUMN.fullmatch(name):
            return text[name].nunique() > 1
        return not all(map(is_number, text[name][:20])) and text[name].nunique() > min(50, len(text) / 2)

    names = [text.columns[0], *filter(may_name, text.columns[1:])]
    return sorted(names, key=lambda name: (not re.match("(?i)cell|barcode|bc", name), -text[name].nunique()))


def _by_cell(sheet: _Sheet, obs: pd.DataFrame, barcodes: pd.Index) -> tuple[str, Match] | None:
    matches, repeats = {}, None
    for key in sheet.name_columns:
        try:
            matches[key] = match_cells(obs, barcodes, sheet.text, key)
        except RepeatedNames as error:
            repeats = repeats or error
            continue
        if matches[key].count == min(len(obs), len(sheet.text)):
            break
    best = max(matches.items(), key=lambda item: item[1].count, default=None)
    if best and best[1].count and (not repeats or 2 * best[1].count > min(len(obs), len(sheet.text))):
        return best
    if repeats and not _by_sample(sheet, obs):
        raise UsageError(
            f"Cell names repeat among the cells or in {sheet.where} ({listing(repeats.args[0], 3)}), and it "
            "cannot be told which row belongs to which cell.\n"
            "Give the table one row for each cell, and a column `sample` with the name of the cell's input."
        )
    return None


def _by_sample(sheet: _Sheet, obs: pd.DataFrame) -> tuple[str, Match] | None:
    """A table with a row for each sample, under its input's name or under a column that the cells have."""
    for key in (name for name in sheet.text if sheet.text[name].is_unique):
        is_text = not is_number(sheet.text[key].iloc[0])  # numbers could match by chance
        for column in obs:
            if same_name(str(column), key) or (is_text and column in (keys.INPUT, "orig.ident")):
                rows = pd.Index(sheet.text[key]).get_indexer(obs[column].astype(str))
                if (rows >= 0).mean() > 0.5:
                    return key, Match(rows, f" to the cells' {column!r}")
    return None

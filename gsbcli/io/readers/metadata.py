"""Join a table of cell columns to the cells, by name."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from gsbcli.config.inputs import InputSettings
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.readers.columns import read_text_columns, storable, typed
from gsbcli.io.readers.header import NAME_COLUMN
from gsbcli.io.readers.table import open_table
from gsbcli.log import logger, warn


def _without_punctuation(names: pd.Index) -> pd.Index:
    return names.str.replace(r"\W", ".", regex=True)  # as R's make.names does


# Exact names first. The others are tried only while cells remain unmatched.
_SPELLINGS: dict[str, Callable[[pd.Index], pd.Index]] = {
    "": lambda names: names,
    "ignoring punctuation": _without_punctuation,
    "ignoring the suffix -1": lambda names: _without_punctuation(names).str.removesuffix(".1"),
}


class Metadata:
    def __init__(self, path: Path, settings: InputSettings) -> None:
        self._path, self._settings = path, settings
        self._table = open_table(path, settings.data.encoding)
        self._text = read_text_columns(self._table).drop_duplicates()
        key, columns = settings.preprocess.cell_key, list(self._text.columns)
        if key is not None and key not in columns:
            raise UsageError(
                f"{path} has no column {key!r} (`cell_key=`).{near_match(key, columns)} "
                f"It has: {listing(columns)}."
            )
        varied = [name for name in columns[1:] if self._text[name].nunique() > len(self._text) / 2]
        self._candidates = [key] if key else [columns[0], *varied]

    def cell_names(self) -> set[str]:
        return {name for column in self._candidates for name in self._text[column]}

    def join(self, obs: pd.DataFrame) -> pd.DataFrame:
        key, rows = self._match(obs.index)
        matched = rows >= 0
        if not matched.all():
            warn(
                f"{(~matched).sum():,} of {len(obs):,} cells are not in {self._path} "
                f"({listing(obs.index[~matched], 3)}). Their values are missing."
            )
        if unused := len(self._text) - int(matched.sum()):
            examples = listing(self._text[key].drop(self._text.index[rows[matched]]), 3)
            warn(f"{unused:,} row(s) of {self._path} match no cell ({examples}).")
        joined, data = obs.copy(), self._settings.data
        for column in self._text.columns.drop(key):
            name = storable(column, (data.time_key, data.label_key), list(self._text.columns))
            if name in obs:
                warn(f"The column {name!r} of {self._path} replaces the one that the cells had.")
            fields = np.where(matched, self._text[column].to_numpy()[rows], "")
            joined[name] = typed(list(fields), self._table, data.decimal)
        return joined

    def _match(self, cells: pd.Index) -> tuple[str, np.ndarray]:
        """The column that names the cells, and each cell's row in it, or −1."""
        best = (0, "", "")
        for how, spell in _SPELLINGS.items():
            if best[0] == len(cells) or (how and spell(cells).nunique() < cells.nunique()):
                break
            counts = {key: int(spell(cells).isin(spell(self._names(key))).sum()) for key in self._candidates}
            key = max(counts, key=lambda name: (counts[name], bool(NAME_COLUMN.fullmatch(name))))
            best = (counts[key], key, how) if counts[key] > best[0] else best
        count, key, how = best
        if not count:
            raise UsageError(
                f"No cell is named in {self._path}. The cells are called {listing(cells, 3)}; the table has "
                f"{listing(self._names(self._candidates[0]), 3)}.\n"
                "Rows are joined by name, never by position. `cell_key=` picks the column with the names."
            )
        names, wanted = _SPELLINGS[how](self._names(key)), _SPELLINGS[how](cells)
        for these, those, where in (
            (names, wanted, f"{self._path}, with different values"),
            (wanted, names, "the input"),
        ):
            if len(repeated := these[these.duplicated() & these.isin(those)].unique()):
                raise UsageError(
                    f"Cell names repeat in {where}: {listing(repeated, 3)}. So the metadata cannot be "
                    "joined; make the names unique in both."
                )
        logger.info(f"Joined {self._path} by its column {key!r}{', ' + how if how else ''}.")
        rows = pd.Series(np.arange(len(names)), names)[~names.duplicated()]
        return key, rows.reindex(wanted, fill_value=-1).to_numpy()

    def _names(self, key: str) -> pd.Index:
        return pd.Index(self._text[key], dtype=object)

"""Find each cell's row in a table, however the two spell the cells' names."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.io.readers.metadata.barcodes import splits, words
from gsbcli.io.readers.metadata.pairing import MOST_SAMPLES, Match, RepeatedNames, Samples, pair_samples

_SAMPLE_COLUMN = re.compile(
    r"sample|orig.?ident|librar|batch|lane|channel|plate|run|gem|dataset|source", re.I
)
_COLUMNS_TO_TRY = 4
_NEARLY_ALL = 0.9
_CHANCE = 0.1  # unrelated samples share fewer of their barcodes than this


def match_cells(obs: pd.DataFrame, barcodes: pd.Index, table: pd.DataFrame, key: str) -> Match:
    """`barcodes` are the cells' names as their inputs had them. Raises RepeatedNames rather than guess."""
    names = pd.Index(table[key], dtype=object)
    best, most, repeats = Match(np.full(len(obs), -1)), min(len(obs), len(names)), None
    if _are_row_numbers(barcodes) and set(barcodes) != set(names):
        return best  # R counts from 1 and Python from 0
    for attempt in _attempts(obs, barcodes, table.drop(columns=key), names):
        if isinstance(attempt, RepeatedNames):
            repeats = repeats or attempt
        elif attempt.count > max(best.count, _CHANCE * most):
            best = attempt
        if best.count == most:
            break
    if repeats and not (best.count and ("pairing" in best.how or best.count >= _NEARLY_ALL * most)):
        raise repeats
    return best


def _are_row_numbers(names: pd.Index) -> bool:
    return names[0] in ("0", "1") and all(name == str(at) for at, name in enumerate(names, int(names[0])))


def _attempts(
    obs: pd.DataFrame, barcodes: pd.Index, table: pd.DataFrame, names: pd.Index
) -> Iterator[Match | RepeatedNames]:
    yield _by_whole_name(obs.index, names, "")
    plain_cells, plain_rows = (
        pd.Index([" ".join(words(name)) for name in side]) for side in (obs.index, names)
    )
    yield _by_whole_name(plain_cells, plain_rows, ", ignoring case and punctuation")
    obs, table = _with_few_values(obs), _with_few_values(table)
    inputs = [keys.INPUT] if keys.INPUT in obs else []
    for cells, rows in splits(barcodes, names):
        in_both = min(
            cells["barcode"].isin(rows["barcode"]).sum(), rows["barcode"].isin(cells["barcode"]).sum()
        )
        if not in_both:
            continue
        try:
            yield pair_samples(Samples(cells, obs, inputs), Samples(rows, table, []))
            continue
        except RepeatedNames as repeats:
            yield repeats
        # The names do not tell the samples apart, but a column may.
        for of_cells, of_rows in itertools.product(_sample_columns(obs), _sample_columns(table)):
            sides = Samples(cells, obs, inputs + of_cells), Samples(rows, table, of_rows)
            try:
                if all(map(_SAMPLE_COLUMN.search, of_cells + of_rows)):
                    yield pair_samples(*sides)
                elif (match := pair_samples(*sides, _NEARLY_ALL)).count >= _NEARLY_ALL * in_both:
                    yield match
            except RepeatedNames:
                continue


def _by_whole_name(cells: pd.Index, names: pd.Index, how: str) -> Match | RepeatedNames:
    for these, those in ((names, cells), (cells, names)):
        if len(repeated := these[these.duplicated() & these.isin(those)].unique()):
            return RepeatedNames(repeated)
    rows = pd.Series(np.arange(len(names)), names)[~names.duplicated()]
    return Match(rows.reindex(cells, fill_value=-1).to_numpy(), how)


def _with_few_values(frame: pd.DataFrame) -> pd.DataFrame:
    most = min(MOST_SAMPLES, max(1, len(frame) // 2))
    return frame[[name for name in frame if frame[name].nunique() <= most]].reset_index(drop=True)


def _sample_columns(frame: pd.DataFrame) -> list[list[str]]:
    """No column, and then those that may say which sample a cell is of, the likeliest first."""
    varied = [name for name in frame if name != keys.INPUT and frame[name].nunique() > 1]
    varied.sort(key=lambda name: (not _SAMPLE_COLUMN.search(name), not re.search("time|day", name, re.I)))
    return [[], *([name] for name in varied[:_COLUMNS_TO_TRY])]

"""Read a table whose columns describe cells or samples."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io.readers.tables.numbers import MISSING, NumberFormat, NumberReader
from gsbcli.io.readers.tables.table import TableFile, tidy

_CODE = re.compile(r"0\d|\d{16}")  # 007 and very long numbers are names, which a float would change


def read_text_columns(table: TableFile) -> pd.DataFrame:
    """Every field as text, under the line numbers."""
    names = column_names(table)
    rows = {line: [tidy(field) for field in row] for line, row in table.rows()}
    if not rows:
        raise UsageError(f"{table.path} has a header but no rows.")
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=object)


def column_names(table: TableFile) -> list[str]:
    names = pd.Index([name or f"column {at + 1}" for at, name in enumerate(table.header)])
    if not names.is_unique:
        raise UsageError(
            f"The header of {table.path} repeats {listing(names[names.duplicated()].unique())}. "
            "Give each column its own name."
        )
    return list(names)


def same_name(first: str, second: str | None) -> bool:
    """Headers get retyped: `Cell Type` is `cell_type`."""
    return (
        second is not None and re.sub(r"[\s_.-]", "", first).lower() == re.sub(r"[\s_.-]", "", second).lower()
    )


def cell_columns(settings: DataSettings) -> tuple[str, ...]:
    """The columns about cells that the user has named."""
    named = (settings.time_key, settings.label_key, settings.condition_key, settings.replicate_key)
    return tuple(filter(None, named))


def storable(name: str, wanted: Sequence[str | None] = (), present: Sequence[str] = ()) -> str:
    """The name for obs: as the user spells it, and without the `/` that .h5ad cannot hold."""
    asked = next((key for key in wanted if key and key not in present and same_name(name, key)), name)
    return asked.replace("/", "_") if asked != "_index" else "index"


def typed(fields: Sequence[str], form: NumberFormat) -> np.ndarray | pd.Categorical:
    """Numbers or truth values where every field is one, else categories."""
    codes, values = pd.factorize(np.array(fields, dtype=object))
    if {value.lower() for value in values} <= {"true", "false"}:
        return np.array([value.lower() == "true" for value in values], bool)[codes]
    reader = NumberReader("", form)
    try:
        if any(_CODE.match(value) for value in values):
            raise ValueError
        numbers = reader.read(list(values), "")
        reader.finish()
    except (ValueError, GsbError):
        return pd.Categorical(
            np.array([None if value in MISSING else value for value in values], object)[codes]
        )
    whole = all(re.fullmatch(r"[+-]?\d+", value) for value in values)
    return (numbers.astype(np.int64) if whole else numbers)[codes]

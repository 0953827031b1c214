"""Tables for people."""

from pathlib import Path

import pandas as pd

from gsbcli.files import printable, writing

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    words = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{name: table[name].astype(object).map(_as_text) for name in words})
    with writing(path) as temporary:
        safe.rename(columns=_as_text).to_csv(temporary, index=False, float_format="%.6g", compression=None)


def sibling_path(path: Path, part: str, suffix: str = ".csv") -> Path:
    """The name of a second output: fates.h5ad has fates_transitions.csv beside it."""
    return path.with_name(f"{path.stem}_{part}{suffix}")


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")
    return "'" * is_formula + printable(value)

"""Open the tables that figures are drawn from: a data frame, or one of gsb's CSV files."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from gsbcli.data.experiment import Condition
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.files import check_input
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.pl.sources import in_folder, only

Table: TypeAlias = pd.DataFrame | str | PathLike[str]
_NAMES = (
    "condition",
    "baseline",
    "start_label",
    "from_label",
    "to_label",
    "fate",
    "gene",
    "label",
    "versus",
    "from",
    "to",
)
_NUMBERS = (
    *("start", "end", "probability", "n_cells", "correlation", "effect", "q_value", "time"),
    *("baseline_share", "share", "difference", "low", "high", "distance", "replicate_distance"),
    *("mean", "onset", "peak"),
)
# The kind of result in a run's folder that holds each table, or beside which it stands.
_IN_FOLDER = {"drivers": ("drivers", ""), "trends": ("drivers", "trends"), "comparisons": ("comparison", "")}


def is_table(source: object) -> bool:
    is_path = isinstance(source, str | PathLike)
    return isinstance(source, pd.DataFrame) or (is_path and str(source).lower().endswith(".csv"))


def read_table(
    source: Any, columns: Sequence[str], what: str, keep: Callable[[pd.DataFrame], Any] | None = None
) -> pd.DataFrame:
    """The rows that `keep` marks. A file is read in blocks, as it may have millions."""

    def kept(block: pd.DataFrame, name: str) -> pd.DataFrame:
        if missing := [column for column in columns if column not in block]:
            raise UsageError(f"{name} is not a table of {what}: it lacks the columns {listing(missing)}.")
        return block[keep(block)] if keep else block

    if what in _IN_FOLDER and isinstance(source, str | PathLike) and Path(source).is_dir():
        kind, part = _IN_FOLDER[what]
        source = Path(in_folder(source, kind))
        source = sibling_path(source, part) if part else source
    if isinstance(source, pd.DataFrame):
        return kept(source.astype({name: str for name in _NAMES if name in source}), "The data frame")
    if not isinstance(source, str | PathLike):
        raise UsageError(f"Expected a table of {what} or its path, not a {type(source).__name__}.")
    check_input(path := Path(source))
    if path.suffix.lower() in (".h5ad", ".yaml"):
        raise UsageError(f"{path} is not a table. This figure needs the CSV file of {what}.")
    try:
        options: dict[str, Any] = {
            "dtype": dict.fromkeys(_NAMES, str),
            "keep_default_na": False,
            "chunksize": 100_000,
        }
        with pd.read_csv(path, **options) as file:
            table = pd.concat([kept(_without_guards(block), str(path)) for block in file])
        numbers = [name for name in table if name in _NUMBERS or name.startswith("time_")]
        return table.assign(**{name: pd.to_numeric(table[name]) for name in numbers})
    except (TypeError, ValueError) as error:
        raise GsbError(f"{path} is damaged or was edited ({error}). Make it again.") from error


def _without_guards(block: pd.DataFrame) -> pd.DataFrame:
    """Names lose the apostrophe that keeps a spreadsheet from running them."""
    for name in block.columns.intersection(_NAMES):
        guarded = block[name].to_numpy("U1") == "'"
        block.loc[guarded, name] = block.loc[guarded, name].str.replace(
            r"^'(?=\s*[=+@-]|[\t\r])", "", regex=True
        )
    return block


def by_condition(table: pd.DataFrame, condition: str | None = None) -> dict[Condition, pd.DataFrame]:
    arms: dict[Condition, pd.DataFrame] = {None: table} if len(table) else {}
    if "condition" in table:
        arms = {str(name): rows for name, rows in table.groupby("condition", sort=False, observed=True)}
    return only(arms, condition)

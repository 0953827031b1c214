"""Read and write the YAML artifacts, and write tables for people."""

import csv
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gsbcli import limits
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError
from gsbcli.files import printable, write_text, writing
from gsbcli.io.artifacts.inputs import describe_inputs
from gsbcli.io.artifacts.kinds import first_line, is_hdf5, kind_of_yaml, read_record
from gsbcli.io.artifacts.record import MADE_BY, check_record
from gsbcli.yaml_text import dump_yaml, read_yaml

_FORMULA_STARTS = ("=", "+", "-", "@")
_FIELDS_AT_ONCE = 200_000


def artifact_text(
    content: Mapping[str, Any], inputs: Iterable[Path | None] = (), path: Path | None = None
) -> str:
    """The record comes last: the results are what a reader wants first, and a cut file loses its record."""
    record = dict(content[keys.RECORD]) | describe_inputs(inputs, path)
    record["kind"] = record.pop("kind")
    body = {key: value for key, value in content.items() if key != keys.RECORD}
    width = 1000 if record["kind"] == "lineage" else None  # each edge on a line, for the user to edit
    return f"{first_line(record['kind'])}\n{dump_yaml(body | {keys.RECORD: record}, width)}"


def write_artifact(content: Mapping[str, Any], path: Path, inputs: Iterable[Path | None] = ()) -> None:
    write_text(artifact_text(content, inputs, path), path)


def read_artifact(path: Path, kinds: tuple[str, ...] = ()) -> dict[str, Any]:
    if is_hdf5(path):
        check_record(read_record(path), kinds, str(path))
        raise UsageError(f"{path} is an .h5ad file, where a YAML file is needed.")
    announced = kind_of_yaml(path)
    cut = f"{path} is truncated or damaged: it starts as a {announced} file but does not end as one."
    try:
        content = read_yaml(path, limits.YAML_ARTIFACT_BYTES, limits.YAML_ARTIFACT_VALUES)
    except GsbError as error:
        if announced and error.__cause__:
            raise GsbError(f"{cut}\n{error}") from error
        raise
    record = content.get(keys.RECORD) if isinstance(content, dict) else None
    if not isinstance(record, dict) or record.get("kind") not in list(MADE_BY):
        if announced:
            raise GsbError(f"{cut} Make it again.")
        check_record(record, kinds, str(path))
        raise UsageError(f"{path} is not a file that gsb wrote.")
    check_record(record, kinds, str(path))
    return dict(content)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    step = 1 + _FIELDS_AT_ONCE // (1 + table.shape[1])
    with writing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator=os.linesep)
        writer.writerow(map(_as_text, table.columns))
        for start in range(0, len(table), step):
            columns = [_fields(column) for _, column in table.iloc[start : start + step].items()]
            writer.writerows(zip(*columns, strict=True))


def _fields(column: pd.Series) -> list[object]:
    """A column at a time, since pandas' `float_format` takes several calls for every number."""
    if pd.api.types.is_float_dtype(column):
        values = column.to_numpy(float, na_value=np.nan).tolist()
        return ["" if value != value else f"{value:.6g}" for value in values]
    values = column.astype(object).where(column.notna(), "").tolist()
    texts = {value: _as_text(value) for value in {value for value in values if isinstance(value, str)}}
    return [texts[value] if isinstance(value, str) else value for value in values]


def sibling_path(path: Path, part: str, suffix: str = ".csv") -> Path:
    """The name of a second output: fates.h5ad has fates_transitions.csv beside it."""
    return path.with_name(f"{path.stem}_{part}{suffix}")


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")
    return "'" * is_formula + printable(value)

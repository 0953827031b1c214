"""Read and write the YAML artifacts, and write tables for people."""

import re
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
_FIELDS_AT_ONCE = 2_000_000
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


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
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    A row is formatted in one call, where pandas takes several for every number.
    """
    step = 1 + _FIELDS_AT_ONCE // (1 + table.shape[1])
    with writing(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(",".join(map(_field, table.columns)) + "\n")
        for start in range(0, len(table), step):
            parts = [_column(column) for _, column in table.iloc[start : start + step].items()]
            forms, columns = zip(*parts, strict=True)
            file.writelines(map((",".join(forms) + "\n").__mod__, zip(*columns, strict=True)))


def _column(column: pd.Series) -> tuple[str, list[Any]]:
    """How to format it, and what."""
    if pd.api.types.is_float_dtype(column) and not column.hasnans:
        return "%.6g", column.tolist()
    if column.dtype == np.int64:
        return "%d", column.tolist()
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":  # 1 and True are one key
        return "%s", ["" if pd.isna(value) else _field(value) for value in column]
    codes, values = pd.factorize(column)
    texts = map("{:.6g}".format if pd.api.types.is_float_dtype(column) else _field, values.tolist())
    return "%s", np.array([*texts, ""], object)[codes].tolist()


def _field(value: object) -> str:
    text = str(_as_text(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def sibling_path(path: Path, part: str, suffix: str = ".csv") -> Path:
    """The name of a second output: fates.h5ad has fates_transitions.csv beside it."""
    return path.with_name(f"{path.stem}_{part}{suffix}")


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    is_formula = value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")
    return "'" * is_formula + printable(value)

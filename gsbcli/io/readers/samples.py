"""The files to read, each with its name and time: from the command line, or from a sample sheet."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError, listing
from gsbcli.files import printable
from gsbcli.io.readers.formats import format_of
from gsbcli.io.readers.mtx.layout import file_within
from gsbcli.io.readers.tables.columns import cell_columns, read_text_columns, same_name, storable, typed
from gsbcli.io.readers.tables.table import TableFile, open_tables

_PATH_COLUMNS = ("path", "file", "filename", "filepath")
_TIME_COLUMNS = ("time", "timepoint", "day")
_SUFFIXES = re.compile(
    r"(\.(h5ad|h5mu|h5|rds|rdata|rda|xlsx|zarr|zip|loom|csv|tsv|txt|mtx|gz|bz2|xz))+$", re.IGNORECASE
)


@dataclass(frozen=True)
class Input:
    path: Path
    name: str
    columns: dict[str, object] = field(default_factory=dict)  # the same for each of its cells


def list_samples(paths: list[Path], data: DataSettings, times: tuple[str, ...] = ()) -> list[Input]:
    sheets = [table for path in paths if (table := _as_sheet(path, data))]
    if sheets and (len(paths) > 1 or times):
        raise UsageError(f"{sheets[0].path} is a sample sheet, so it takes no other input and no `times=`.")
    if times and len(times) != len(paths):
        raise UsageError(
            f"`times=` has {len(times)} value(s) for {len(paths)} input(s). Give one for each, in order."
        )
    if sheets:
        samples = _read_sheet(sheets[0], data)
    else:
        columns: list[dict[str, object]] = [{data.time_key or keys.TIME: time} for time in times]
        samples = list(map(Input, paths, _names(paths), columns or [{} for _ in paths]))
    samples = [replace(sample, path=file_within(sample.path)) for sample in samples]
    resolved = pd.Index([sample.path.resolve() for sample in samples])
    if not resolved.is_unique:
        raise UsageError(f"{resolved[resolved.duplicated()][0]} is given twice. Give each input once.")
    return samples


def _column(header: list[str], names: tuple[str, ...]) -> str | None:
    return next((column for name in names for column in header if same_name(column, name)), None)


def _as_sheet(path: Path, data: DataSettings) -> TableFile | None:
    if format_of(path) != "table":
        return None
    # A table of cells may say which file each came from, and a gene may be called Path.
    sheets = [table for table in open_tables(path, data) if len(table.header) < 50 and _lists_files(table)]
    if len(sheets) > 1:
        raise UsageError(
            f"Several sheets of {path} list files: {listing(one.sheet for one in sheets)}. Keep one."
        )
    return sheets[0] if sheets else None


def _lists_files(table: TableFile) -> bool:
    column = _column(table.header, _PATH_COLUMNS)
    entries = [row[table.header.index(column)] for row in table.sample] if column else []
    return bool(entries) and len(set(entries)) >= len(entries) / 2 and not "".join(entries).isdigit()


def _read_sheet(table: TableFile, data: DataSettings) -> list[Input]:
    text = read_text_columns(table)
    header = list(text.columns)
    entries = text.pop(_column(header, _PATH_COLUMNS))
    paths = [_locate(entry, line, table.path) for line, entry in entries.items()]
    name_column = _column(header, ("sample", "sample_id", "name"))
    names = list(text[name_column]) if name_column else []
    if len(set(names) - {""}) < len(paths):
        names = _names(paths)
    wanted = cell_columns(data)
    columns = {storable(name, wanted, header): typed(list(text[name]), table.numbers) for name in text}
    times = [name for name in columns if _column([name], _TIME_COLUMNS)]
    if data.time_key is None and len(times) > 1:
        raise UsageError(f"{table.path} has times in {listing(times)}. Pick one with `time_key=`.")
    if data.time_key is None and times:
        columns[keys.TIME] = pd.Categorical([str(time) for time in columns[times[0]]])
    return [
        Input(path, name, {column: values[at] for column, values in columns.items()})
        for at, (path, name) in enumerate(zip(paths, names, strict=True))
    ]


def _locate(entry: str, line: object, sheet: Path) -> Path:
    """A relative path starts at the sheet, so that a project can be moved as a whole."""
    for spelling in (entry, entry.replace("\\", "/")):
        if entry and (path := sheet.parent / Path(spelling).expanduser()).exists():
            return path
    raise UsageError(
        f"Line {line} of {sheet} names {entry!r}, which does not exist. "
        "Relative paths start at the sheet's folder."
    )


def _names(paths: list[Path]) -> list[str]:
    """The last part of the paths that tells them apart."""
    for depth in range(1, 5):
        names = [printable(_SUFFIXES.sub("", path.absolute().parts[-depth:][0])) for path in paths]
        if len(set(names)) == len(paths):
            return names
    return [str(number + 1) for number in range(len(paths))]

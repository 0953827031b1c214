"""Read the sheets of an .xlsx file as rows of text."""

import datetime
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from gsbcli import limits
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.readers.archives import zip_members


def is_workbook(path: Path) -> bool:
    return "xl/workbook.xml" in zip_members(path)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file:  # given a path, openpyxl would judge by its suffix
        with reading(path):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield book


def sheet_names(path: Path) -> list[str]:
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]


def sheet_rows(path: Path, name: str, decimal: str | None) -> Generator[tuple[int, list[str]], None, None]:
    """Those that are not empty, with their numbers. A row ends at its last filled cell."""
    with _opened(path) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # some programs store wrong ones
        rows = _filled_rows(sheet, path)
        while True:
            with reading(path):
                number, values = next(rows, (0, ()))
            if not number:
                return
            if any(fields := [_text(value, decimal) for value in values]):
                yield number, fields


def _filled_rows(sheet: Any, path: Path) -> Iterator[tuple[int, tuple[object, ...]]]:
    """openpyxl makes up an empty row for each that the file skips."""
    rows = sheet.iter_rows(values_only=True)
    yield from filter(itemgetter(1), enumerate(islice(rows, limits.WORKBOOK_ROWS), 1))
    if next(rows, None) is not None:
        raise GsbError(f"{path} has a cell past row {limits.WORKBOOK_ROWS:,}, which is a workbook's limit.")


def _text(value: object, decimal: str | None) -> str:
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / 3600:.12g} hours"
    if isinstance(value, float):
        # A number is spelt as those typed as text are, but never as 1.234, which could be over a thousand.
        text = re.sub(r"\.\d{3}$", r"\g<0>0", f"{value:.15g}")
        return text.replace(".", ",") if decimal == "comma" else text
    return "" if value is None else str(value).strip()

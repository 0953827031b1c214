"""Read the numbers of a text table, with a decimal point or a decimal comma."""

import re
from dataclasses import dataclass

import numpy as np

from gsbcli.errors import UsageError

MISSING = frozenset({"", "NA", "N/A", "#N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "null"})
_MARKS = {"point": ".", "comma": ","}
_LOOSE = re.compile(r"[+\-−]?(\d[\d.,'’ \xa0\u202f]*|[.,]\d+)([eE][+-]?\d+)?")
_SPACED = re.compile(r"[+-]?\d{1,3}(['’ \xa0\u202f]\d{3})+([.,]\d+)?")
# 1.234 is one and a bit, or over a thousand. 0.234 and 1.23 can only be the first.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(field: str) -> bool:
    return bool(_LOOSE.fullmatch(field))


@dataclass(frozen=True)
class NumberFormat:
    delimiter: str = ","  # a mark that separates fields is unlikely to be the decimal one
    decimal: str | None = None


class NumberReader:
    """Reads row after row. Which mark is the decimal one can only be settled by `finish`, after the last."""

    def __init__(self, where: str, form: NumberFormat) -> None:
        self.where, self._delimiter = where, form.delimiter
        self._given = _MARKS[form.decimal] if form.decimal else None
        self._first: dict[str, str] = {}  # each mark seen, with where
        self._certain: set[str] = set()
        self._marked = self._plain = 0

    def read(self, fields: list[str], place: str) -> np.ndarray:
        """Missing values are NaN. Other text raises a ValueError whose argument is its position."""
        text = "\n".join(fields)
        for mark in _MARKS.values():
            if mark in text and mark not in self._certain and not self._given:
                self._note(mark, fields, place)
        grouping = self._given and ".,".replace(self._given, "")
        try:
            if "_" in text or (grouping and grouping in text) or text.count("\n") >= len(fields):
                raise ValueError
            values = np.array(text.replace(",", ".").split("\n") if "," in text else fields, np.float64)
        except ValueError:
            values = np.array([self._one(field, at, place) for at, field in enumerate(fields)])
        self._plain += int(np.count_nonzero(values))
        return values

    def _note(self, mark: str, fields: list[str], place: str) -> None:
        for field in map(str.strip, fields):
            if mark in field:
                self._first.setdefault(mark, f"{field!r} ({place})")
                self._marked += 1
                if not _EITHER.fullmatch(field):
                    self._certain.add(mark)
                    return

    def _one(self, field: str, at: int, place: str) -> float:
        field = field.strip().replace("−", "-")
        if field in MISSING:
            return np.nan
        if _SPACED.fullmatch(field):
            field = re.sub(r"[^\d.,+-]", "", field)
        if self._given and (grouping := ".,".replace(self._given, "")) in field:
            if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{self._given}]\d*)?", field):
                raise ValueError(at)
            field = field.replace(grouping, "")
        if is_number(field) and field.count(".") + field.count(",") > 1:
            raise self._ambiguous(f"{field!r} ({place})")
        try:
            return float(field.replace(",", ".").replace("_", "?"))
        except ValueError:
            raise ValueError(at) from None

    def finish(self) -> None:
        if len(self._first) > 1:
            raise self._ambiguous(" and ".join(self._first.values()))
        for mark, example in self._first.items():
            if mark in self._certain or (mark, self._delimiter) == (".", ","):
                continue
            # Among mostly whole numbers, a few such as 1.234 are more likely thousands.
            if mark == self._delimiter or self._plain > 2 * self._marked:
                raise self._ambiguous(example)

    def _ambiguous(self, example: str) -> UsageError:
        return UsageError(
            f"In {self.where}, a point or comma may mark decimals or thousands: {example}.\n"
            "Name the decimal mark with `decimal='point'` or `decimal='comma'`."
        )

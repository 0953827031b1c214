"""Read time labels that are dates, as days since the first."""

import re
from datetime import datetime

import pandas as pd

from gsbcli.errors import UsageError, listing
from gsbcli.io.times.labels import HOW_TO_SETTLE, Reading
from gsbcli.log import warn

_DAYS = (
    "%Y-%m-%d|%Y/%m/%d|%Y.%m.%d|%Y_%m_%d|%d.%m.%Y|%d/%m/%Y|%m/%d/%Y|%d-%m-%Y|%m-%d-%Y|%d/%m/%y|%m/%d/%y|"
    "%d %b %Y|%d %B %Y|%d-%b-%Y|%d-%b-%y|%b %d, %Y|%B %d, %Y|%b %d %Y|%B %d %Y"
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
_RUN_TOGETHER = {6: ("%y%m%d", "%d%m%y", "%m%d%y"), 8: ("%Y%m%d", "%d%m%Y", "%m%d%Y")}
_LONGEST_DAYS = 730  # a reading of such digits that spans more is taken to be the wrong one
_MONTH_AND_DAY = r"(0[1-9]|1[0-2])[-._]?(0[1-9]|[12]\d|3[01])|(0[1-9]|[12]\d|3[01])[-._]?(0[1-9]|1[0-2])"
_YEAR_AND_MONTH = r"20\d\d[._]?(0[1-9]|1[0-2])"

_Ways = dict[tuple[float, ...], datetime]  # each reading's days, and its first date


def as_dates(labels: list[str], where: str) -> dict[str, Reading]:
    """Empty unless one format fits every label that holds a digit."""
    dated = [label for label in labels if re.search(r"\d", label)]
    if not dated:
        return {}
    spelt_out = _ways(dated, ("iso", *_DAYS.split("|"))) if min(map(len, dated)) >= len("1/1/24") else {}
    ways = spelt_out or _run_together(dated)
    if len(ways) > 1:
        raise UsageError(
            f"The dates in {where} can be read day first, month first or year first: {listing(dated)}.\n"
            f"Write them as 2024-01-31. Or: {HOW_TO_SETTLE}"
        )
    if not ways:
        _warn_if_like_dates(dated, where)
        return {}
    ((all_days, first),) = ways.items()
    if not spelt_out:
        warn(
            f"The times in {where} ({listing(dated, 3)}) look like dates, and are read as days since "
            f"{first:%Y-%m-%d}. If they are not, give each its number with `time_map=`."
        )
    return {
        label: Reading(days, "days", f"since {first:%Y-%m-%d}")
        for label, days in zip(dated, all_days, strict=True)
    }


def _ways(labels: list[str], formats: tuple[str, ...]) -> _Ways:
    ways = {}
    for day in formats:
        if _date(labels[0], day) is None:
            continue
        dates = [date for label in labels if (date := _date(label, day))]
        if len(dates) == len(labels) and len({date.tzinfo is None for date in dates}) == 1:
            ways[tuple((date - min(dates)) / pd.Timedelta(days=1) for date in dates)] = min(dates)
    return ways


def _run_together(labels: list[str]) -> _Ways:
    """240228, or exp_28022024. Stored as a number, 010324 has lost its first digit."""
    matches = [match for label in labels if (match := re.fullmatch(r"(\D*)(\d{5,8})(\D*)", label))]
    if len(labels) < 2 or len(matches) < len(labels) or len({(match[1], match[3]) for match in matches}) > 1:
        return {}
    longest = max(len(match[2]) for match in matches)
    size = longest + longest % 2
    ways = _ways([match[2].zfill(size) for match in matches], _RUN_TOGETHER[size])
    return {days: first for days, first in ways.items() if max(days) <= _LONGEST_DAYS}


def _warn_if_like_dates(labels: list[str], where: str) -> None:
    def all_fit(pattern: str) -> bool:
        return all(re.fullmatch(pattern, label) for label in labels)

    six_digits = all_fit(r"\d{6}") and _ways(labels, _RUN_TOGETHER[6])
    # 00-03 and 06-09 are ranges of days, but no month is 00.
    no_year = all_fit(_MONTH_AND_DAY) and any(label.startswith("0") for label in labels)
    if len(labels) > 1 and (six_digits or no_year or all_fit(_YEAR_AND_MONTH)):
        warn(
            f"The times in {where} ({listing(labels, 3)}) may be dates, but are read as numbers. "
            "If they are dates, write them as 2024-01-31, or give each its number with `time_map=`."
        )


def _date(label: str, day: str) -> datetime | None:
    for clock in _CLOCKS:
        try:
            date = datetime.fromisoformat(label) if day == "iso" else datetime.strptime(label, day + clock)
        except ValueError:
            continue
        return date if 1950 <= date.year <= 2100 else None
    return None

"""Put a set of time labels on one scale: dates as days, mixed units as the smallest of them."""

import re
from datetime import datetime

import pandas as pd

from gsbcli.errors import UsageError, listing
from gsbcli.io.times.labels import SECONDS, Reading, read_label

HOW_TO_SETTLE = (
    "Give each a number with `time_map={LABEL: T}` (config: data.time_map), or leave its cells out with "
    "`drop_times=LABEL` (data.drop_times)."
)
_DAYS = (
    "%Y-%m-%d|%Y/%m/%d|%Y.%m.%d|%Y_%m_%d|%d.%m.%Y|%d/%m/%Y|%m/%d/%Y|%d-%m-%Y|%m-%d-%Y|%d/%m/%y|%m/%d/%y|"
    "%d %b %Y|%d %B %Y|%d-%b-%Y|%d-%b-%y|%b %d, %Y|%B %d, %Y|%b %d %Y|%B %d %Y"
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
_EXCEL_DATE = re.compile(r"\d{1,2}-(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)


def on_one_scale(labels: list[str], where: str) -> dict[str, Reading]:
    """Labels that cannot be read are left out."""
    if dates := _as_dates(labels, where):
        return dates
    found = {label: None if _EXCEL_DATE.fullmatch(label) else read_label(label) for label in labels}
    readings = {label: reading for label, reading in found.items() if reading}
    hyphenated = [label for label, reading in readings.items() if reading.hyphenated]
    if 0 < len(hyphenated) < sum(bool(reading.unit) for reading in readings.values()):
        raise UsageError(
            f"In {where}, the hyphen of {listing(hyphenated)} may or may not be a minus sign.\n"
            f"{HOW_TO_SETTLE}"
        )
    # A bare 0 is the same in every unit.
    units = {reading.unit for reading in readings.values() if reading.unit or reading.value}
    if len(units) <= 1:
        return readings
    if not units <= set(SECONDS):
        examples = {reading.unit: label for label, reading in readings.items() if reading.unit in units}
        raise UsageError(
            f"The times in {where} are not on one scale: {listing(examples.values())}.\n{HOW_TO_SETTLE}"
        )
    smallest = min(units, key=SECONDS.__getitem__)
    return {label: _converted(reading, smallest) for label, reading in readings.items()}


def _converted(reading: Reading, unit: str) -> Reading:
    value = reading.value * SECONDS[reading.unit or unit] / SECONDS[unit]
    return Reading(float(f"{value:.12g}"), unit, reading.note, bound=reading.bound)


def _as_dates(labels: list[str], where: str) -> dict[str, Reading]:
    """Days since the first date. A format must fit every label that holds a digit."""
    dated = [label for label in labels if re.search(r"\d", label)]
    if not dated or min(map(len, dated)) < len("1/1/24"):
        return {}
    ways: dict[tuple[float, ...], datetime] = {}
    for day in ("iso", *_DAYS.split("|")):
        if _date(dated[0], day) is None:
            continue
        dates = [date for label in dated if (date := _date(label, day))]
        if len(dates) == len(dated) and len({date.tzinfo is None for date in dates}) == 1:
            ways[tuple((date - min(dates)) / pd.Timedelta(days=1) for date in dates)] = min(dates)
    if len(ways) > 1:
        raise UsageError(
            f"The dates in {where} can be read day first or month first: {listing(dated)}.\n"
            f"Write them as 2024-01-31. Or: {HOW_TO_SETTLE}"
        )
    return {
        label: Reading(days, "days", f"since {first:%Y-%m-%d}")
        for all_days, first in ways.items()
        for label, days in zip(dated, all_days, strict=True)
    }


def _date(label: str, day: str) -> datetime | None:
    for clock in _CLOCKS:
        try:
            date = datetime.fromisoformat(label) if day == "iso" else datetime.strptime(label, day + clock)
        except ValueError:
            continue
        return date if 1950 <= date.year <= 2100 else None
    return None

"""Put a set of time labels on one scale: dates as days, mixed units as the smallest of them."""

import re
from dataclasses import replace

from gsbcli.errors import UsageError, listing
from gsbcli.io.times.ages import check_decimal_points, check_origins, refuse_accessions
from gsbcli.io.times.dates import as_dates
from gsbcli.io.times.labels import HOW_TO_SETTLE, SECONDS, Reading, read_label

_EXCEL_DATE = re.compile(r"\d{1,2}-(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE)


def on_one_scale(labels: list[str], where: str) -> dict[str, Reading]:
    """Labels that cannot be read are left out."""
    refuse_accessions(labels, where)
    if dates := as_dates(labels, where):
        return dates
    plain = _without_replicates(labels)
    found = {
        label: None if _EXCEL_DATE.fullmatch(label) else read_label(plain.get(label, label))
        for label in labels
    }
    readings = _with_short_units(
        {
            label: replace(one, note="replicate number ignored") if plain else one
            for label, one in found.items()
            if one
        }
    )
    check_origins(readings, where)
    check_decimal_points(readings, where)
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


def _without_replicates(labels: list[str]) -> dict[str, str]:
    """`D0_1`, `D0_2`, `D2_1`: one such label could be a decimal or a range, but all of them count from 1."""
    matches = [match for label in labels if (match := re.fullmatch(r"(.*\d.*?)[_-](\d)", label))]
    numbers: dict[str, list[int]] = {}
    for match in matches:
        numbers.setdefault(match[1], []).append(int(match[2]))
    count_up = all(sorted(found) == list(range(1, len(found) + 1)) for found in numbers.values())
    all_numbered = len(matches) == sum(bool(re.search(r"\d", label)) for label in labels)
    return (
        {match[0]: match[1] for match in matches}
        if count_up and all_numbered and 1 < len(numbers) < len(matches)
        else {}
    )


def _with_short_units(readings: dict[str, Reading]) -> dict[str, Reading]:
    """`m` is minutes beside hours, and months beside weeks. `s` may be somites, except beside minutes."""
    units = {reading.unit for reading in readings.values()}
    short, long = units & {"seconds", "minutes", "hours"}, units & {"weeks", "months", "years"}
    least_m = min(
        (reading.value for reading in readings.values() if reading.unit == "# m" and reading.value), default=0
    )
    meanings = {}
    if short and not long and ("days" not in units or least_m >= 5):  # 6h, 7d, 1m ends with a month
        meanings["# m"] = "minutes"
    elif long and not short:
        meanings["# m"] = "months"
    if "minutes" in units or (meanings.get("# m") == "minutes" and "# m" in units):
        meanings["# s"] = "seconds"
    return {label: replace(one, unit=meanings.get(one.unit, one.unit)) for label, one in readings.items()}

"""Refuse time labels whose numbers can be read, but would put an organism's stages in the wrong order."""

import re

from gsbcli.errors import UsageError, listing
from gsbcli.io.times.labels import HOW_TO_SETTLE, SECONDS, Reading, normal_form
from gsbcli.log import warn

_CONCEPTION, _LAST_PERIOD, _PRENATAL, _BIRTH = "conception", "the last period", "before birth", "birth"
_IN_UNITS = r" \d[\d.,]* (d|days?|w|weeks?)$"  # P3 days is an age, but in P3_D2 it is a plate or a patient
# What the time is counted from. Weeks of gestation start two weeks before those since conception.
_ORIGINS = {
    _CONCEPTION: rf"[mhdw] ?p ?f|[dw] ?p ?c|pc[wd]?|(post)?(concept|fertili|coit|ovulat)\w*|^ed?{_IN_UNITS}",
    _LAST_PERIOD: r"gw|w ?g ?a?|e?ga|lmp|gest\w*",
    _PRENATAL: r"embryo\w*|fo?et(al|us)|(pre|ante) ?natal|utero|unborn|gd",
    _BIRTH: r"(post|neo)? ?natal|(post)? ?partum|birth|(new)?born|neonate|pn[dwm]?|infant|child|pups?"
    rf"|adult\w*|juvenile|pa?ediatric|yo|(?<=[a-z] )old|of age|dph|(post)?hatch\w*|^pd?{_IN_UNITS}",
    "infection or injury": "[hdw]pi",
    "amputation": "[hd]pa",
    "treatment": "[hd]pt",
    "plating": "div",
}
_BEFORE_BIRTH = {_CONCEPTION, _LAST_PERIOD, _PRENATAL}
_NEVER_BORN = re.compile("[mhd]pf", re.IGNORECASE)  # fish and frogs count from fertilisation for life
_WEEKS_OF_PREGNANCY = 42
_DAYS_OF_A_MOUSE_EMBRYO = 21
_EMBRYONIC_DAY = re.compile(r"^(e|ed|gd|embryonic day)[ _]?\d|\d ?dpc")
_ACCESSION = re.compile(r"[a-z](:\d{7}|_00\d{5})|\b(gs[me]|[sed]r[rxs]|sam[ned]a?)\d{5}", re.IGNORECASE)


def refuse_accessions(labels: list[str], where: str) -> None:
    if ids := [label for label in labels if _ACCESSION.search(label)]:
        raise UsageError(
            f"In {where}, {listing(ids, 4)} are ids of an ontology or a database, and their numbers are not "
            f"times. Name the column with the stages' names in `time_key=`. Or:\n{HOW_TO_SETTLE}"
        )


def check_origins(readings: dict[str, Reading], where: str) -> None:
    """All must count from one event. A label that names none may not be assumed to lie before birth."""
    origins = {label: _origin_of(label, reading) for label, reading in readings.items()}
    named = {origin: label for label, origin in origins.items() if origin}
    if named.keys() & {_CONCEPTION, _LAST_PERIOD}:
        named.pop(_PRENATAL, None)
    if len(named) > 1:
        found = "; ".join(f"{label!r} counts from {origin}" for origin, label in named.items())
        raise UsageError(f"The times in {where} are not on one scale: {found}.\n{HOW_TO_SETTLE}")
    mpf = [label for label in readings if "mpf" in label.lower()]
    if mpf and any(reading.unit in ("days", "weeks") for reading in readings.values()):
        raise UsageError(f"In {where}, {listing(mpf)} may be in minutes or in months.\n{HOW_TO_SETTLE}")
    silent = [label for label, origin in origins.items() if not origin]
    if not silent or not named.keys() & {*_BEFORE_BIRTH, _BIRTH}:
        return
    ((origin, example),) = named.items()
    marked = [reading for label, reading in readings.items() if origins[label]]
    doubt = f"In {where}, {example!r} counts from {origin}, but {listing(silent, 4)} do not say from when"
    if _NEVER_BORN.search(example):
        silent = [label for label in silent if readings[label].value]
    elif origin != _BIRTH and not all(_later_in_pregnancy(readings[label], marked) for label in silent):
        raise UsageError(f"{doubt}, and may be ages after birth.\n{HOW_TO_SETTLE}")
    if silent and all(readings[label].unit in SECONDS for label in silent):
        warn(f"{doubt}. They are put on the same scale; `time_map=` sets other times.")


def check_decimal_points(readings: dict[str, Reading], where: str) -> None:
    """Names of files and columns turn E8.5 into E85 or E8-5, and D0.5 into D05."""
    texts = {label: normal_form(label) for label in readings}
    days = {label: readings[label].value for label, text in texts.items() if _EMBRYONIC_DAY.search(text)}
    # Pigs and monkeys do reach E85, but their stages seldom all end in 5 or 0.
    late = {label: day for label, day in days.items() if day > _DAYS_OF_A_MOUSE_EMBRYO}
    lost = [label for label, day in late.items() if day % 10 == 5]
    lost = lost if all(day % 5 == 0 for day in late.values()) else []
    lost += [label for label in days if re.search(r"\d-[27]?5(?!\d)", texts[label])]
    digits = {label: match[0] for label, text in texts.items() if (match := re.search(r"\d[\d.,]*", text))}
    if any(re.fullmatch("[1-9]", found) for found in digits.values()):  # so the others are not padded
        lost += [label for label, found in digits.items() if re.fullmatch("0[27]?5", found)]
    if lost:
        raise UsageError(f"In {where}, {listing(lost, 6)} may have lost a decimal point.\n{HOW_TO_SETTLE}")


def _origin_of(label: str, reading: Reading) -> str | None:
    if reading.unit in ("e #", "ed #"):
        return _CONCEPTION
    text = " ".join(re.findall(r"[a-z]+|\d[\d.,]*", normal_form(label)))
    return next((origin for origin, signs in _ORIGINS.items() if re.search(rf"\b({signs})\b", text)), None)


def _later_in_pregnancy(reading: Reading, marked: list[Reading]) -> bool:
    """`12 weeks` after `GW8`."""
    in_weeks = all(one.unit == "weeks" for one in (reading, *marked))
    return in_weeks and max(one.value for one in marked) < reading.value <= _WEEKS_OF_PREGNANCY

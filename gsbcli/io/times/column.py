"""Turn a column of obs into each cell's time."""

import logging
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gsbcli import limits
from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.times.labels import HOW_TO_SETTLE, SECONDS, Reading, normal_form, plain_number, read_label
from gsbcli.io.times.scale import on_one_scale
from gsbcli.log import logger, note_choice, warn

MISSING = "NA"
_MISSING_SPELLINGS = {"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "null"}
_LIKELY_COLUMN = re.compile(r"time|day|hour|week|stage|date|(?<![a-z])(age|hpf|dpf|dpi|tp|t)(?![a-z])", re.I)


def read_times(obs: pd.DataFrame, settings: DataSettings) -> np.ndarray:
    """One float64 for each cell; NaN where the user dropped its label."""
    column = _time_column(obs, settings)
    where = "the input" if column == keys.TIME else f"the column {column!r}"
    codes, labels = _labels(obs[column], where)
    sizes = dict(zip(labels, np.bincount(codes, minlength=len(labels)).tolist(), strict=True))
    dropped = _matches(settings.drop_times, labels, f"`drop_times=` names no time in {where}")
    mapped = _matches(settings.time_map, labels, f"`time_map=` names no time in {where}")
    given = {label: settings.time_map[key] for label, key in mapped.items() if label not in dropped}
    rest = [label for label in labels if label not in dropped and label not in given]
    readings = on_one_scale(rest, where)
    if unread := [label for label in rest if label not in readings]:
        found = ", ".join(f"{label!r} ({sizes[label]:,} cells)" for label in unread[:12])
        more = f" and {len(unread) - 12:,} more" if len(unread) > 12 else ""
        missing = f" {MISSING} stands for a missing value." if MISSING in unread else ""
        raise UsageError(
            f"In {where}, no single time can be read from {found}{more}.{missing}\n{HOW_TO_SETTLE}"
        )
    _check_bounds(readings, where)
    _check_given_units(given, readings, where)
    readings |= {label: Reading(value, note="as mapped") for label, value in given.items()}
    if not readings:
        raise UsageError(f"No cell is left: {where} is empty, or `drop_times=` names all of its labels.")
    _show(readings, sizes, where)
    return np.array([readings[label].value + 0.0 if label in readings else np.nan for label in labels])[codes]


def _time_column(obs: pd.DataFrame, settings: DataSettings) -> str:
    if settings.time_key is None and keys.TIME in obs:
        return keys.TIME
    if settings.time_key is not None and settings.time_key in obs:
        return settings.time_key
    likely = [name for name in obs.columns if _LIKELY_COLUMN.search(str(name))]
    known = f"Likely columns: {listing(likely)}." if likely else f"The columns are: {listing(obs.columns)}."
    if settings.time_key is not None:
        known = f"{near_match(settings.time_key, obs.columns)} The columns are: {listing(obs.columns)}."
        problem = f"The cells have no column {settings.time_key!r} (`time_key=`).{known}"
    else:
        problem = f"Name the column that holds each cell's time with `time_key=`. {known}"
    elsewhere = "" if likely else "\n`gsbcli.preprocess` also takes times from `metadata=` or `times=`."
    raise UsageError(problem + elsewhere)


def _labels(column: pd.Series, where: str) -> tuple[np.ndarray, list[str]]:
    """Each cell's index into the distinct labels, as text."""
    codes, values = pd.factorize(column, use_na_sentinel=False)
    if len(values) > limits.TIME_POINTS or len(values) > max(10, len(column) / 2):
        raise UsageError(
            f"There are {len(values):,} different times among {len(column):,} cells in {where}, but gsb "
            "needs snapshots: many cells at each time.\nBin the times first (pandas.cut does it), or pick "
            "another column with `time_key=`."
        )
    merged, labels = pd.factorize(np.array([_text(value) for value in np.asarray(values)], dtype=object))
    return merged[codes], list(labels)


def _text(value: object) -> str:
    if pd.isna(value):
        return MISSING
    if isinstance(value, np.timedelta64 | pd.Timedelta):
        return f"{pd.Timedelta(value) / pd.Timedelta(days=1):.10f}".rstrip("0").rstrip(".") + " days"
    if isinstance(value, np.datetime64):
        return str(pd.Timestamp(value))
    if isinstance(value, float | np.floating):
        # Twelve digits, so that 0.1 + 0.2 and 0.3 are one time; str keeps a float32 as it was typed.
        return f"{float(str(value)):.12g}"
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return MISSING if normal_form(text) in _MISSING_SPELLINGS else text.strip()


def _matches(names: Iterable[str], labels: list[str], problem: str) -> dict[str, str]:
    """For each label that one of `names` means, that name. `2` means `2.0` too."""

    def identity(text: str) -> object:
        number = plain_number(text)
        return normal_form(_text(text)) if number is None else number

    by_identity = {identity(name): name for name in names}
    present = {label: identity(label) for label in labels} if by_identity else {}
    for key, name in by_identity.items():
        if key not in present.values():
            raise UsageError(f"{problem}: {name!r}.{near_match(name, labels)} Found: {listing(labels)}.")
    return {label: by_identity[key] for label, key in present.items() if key in by_identity}


def _check_bounds(readings: dict[str, Reading], where: str) -> None:
    for label, reading in readings.items():
        same = (
            [name for name, other in readings.items() if other.value == reading.value]
            if reading.bound
            else []
        )
        if len(same) > 1:
            raise UsageError(f"In {where}, {listing(same)} would be read as one time.\n{HOW_TO_SETTLE}")
        if reading.bound:
            warn(f"The time {label!r} is read as {reading.value:g}. `time_map=` sets another.")


def _check_given_units(given: dict[str, float], readings: dict[str, Reading], where: str) -> None:
    """Mapping `8h` to 8 beside an unmapped `1d` would put the day before the hours."""
    unit = next((reading.unit for reading in readings.values() if reading.unit in SECONDS), None)
    for label, value in given.items():
        own = read_label(label)
        if unit and own and own.unit in SECONDS and own.unit != unit and value == own.value != 0:
            raise UsageError(
                f"In {where}, {label!r} is mapped to {value:g}, but the other labels are read in {unit}.\n"
                f"Give its time in {unit}, or map every label with `time_map=`."
            )


def _show(readings: dict[str, Reading], sizes: dict[str, int], where: str) -> None:
    if len(readings) == len(sizes) and all(
        plain_number(name) == read.value for name, read in readings.items()
    ):
        return
    lines, brief = [f"Times read from {where}:"], []
    for label, reading in sorted(readings.items(), key=lambda item: item[1].value):
        how = ", ".join(filter(None, [reading.unit if reading.unit in SECONDS else "", reading.note]))
        lines.append(f"  {label}: {reading.value:.10g} {how}".rstrip() + f" ({sizes[label]:,} cells)")
        brief.append(f"{label!r} as {reading.value:.10g}")
    lines += [
        f"  {label}: dropped ({size:,} cells)" for label, size in sizes.items() if label not in readings
    ]
    if logger.isEnabledFor(logging.INFO):
        logger.info("\n".join(lines))
    else:
        shown = brief if len(brief) <= 4 else [*brief[:2], "…", brief[-1]]
        note_choice(f"Times read from {where}: {', '.join(shown)}.")

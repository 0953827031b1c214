"""Read one time label, such as `D2`, `24h`, `Day 00-03` or `> 650`."""

import re
import unicodedata
from dataclasses import dataclass, replace

HOW_TO_SETTLE = (
    "Give each a number with `time_map={LABEL: T}` (config: data.time_map), or leave its cells out with "
    "`drop_times=LABEL` (data.drop_times)."
)
SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,
    "years": 31_557_600,
}
_SPELLINGS = {
    "seconds": "sec secs second seconds",
    "minutes": "min mins minute minutes mpf",
    "hours": "h hr hrs hour hours hpf hpi hpa hpt",
    "days": "d day days dpf dpi dpa dpc dpt dph div",
    "weeks": "w wk wks week weeks wpi wpf wpc pcw gw wg wga",
    "months": "mo mos month months",
    "years": "y yo yr yrs year years",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)"
_PLAIN = re.compile(rf"[+-]?(?:{_NUMBER}|\d+\.)(?:e[+-]?\d+)?")
_LABEL = re.compile(
    rf"(?P<bound>[<>]=?|[≤≥])?\s*(?P<before>[^\W\d]+(?: [^\W\d]+)*\.??)?(?P<gap>[\s_:=]*)(?P<sign>[+-])?"
    rf"(?P<low>{_NUMBER})"
    rf"(?:[\s_]*(?P<first>[a-z]+)??[\s_]*(?:-|to)[\s_]*(?P<again>[a-z]+)?[\s_]*(?P<high>{_NUMBER}))?"
    rf"[\s_-]*(?P<after>[^\W\d_]+(?:[ _][^\W\d_]+)*)?\.?(?P<plus>\+)?"
)
_TWO_UNITS = re.compile(r"(\d+)\s*([a-z]+)[\s_]*(\d+)\s*([a-z]+)")
_WORD = r"[a-z]+(?:[_ ]?\d+)?"
_TAGGED = re.compile(
    rf"((?:{_WORD}[_ ])*?)([a-z]+[_ ]?{_NUMBER}|{_NUMBER}[_ ]?[a-z]+)((?:[_ -]{_WORD})*)", re.ASCII
)
# A bare number is a replicate only after a unit: D2_5 may be day 2.5.
_REPLICATE = re.compile(r"(.+?)(?:(?<=[a-z])[_. ]|[_. -]+(?:r|rep|replicate|batch)[_. -]?)\d")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)")
_BACKWARD = re.compile(r"(?<![a-z])(pre|before|prior|minus|neg)(?![a-z])")
_LONGEST = 60  # past this a text is no time label, and the patterns could take long


@dataclass(frozen=True)
class Reading:
    value: float
    unit: str = ""  # a key of SECONDS, or the text around the number where that is no known unit
    note: str = ""
    hyphenated: bool = False  # `day-2`: the hyphen may be a minus sign
    bound: bool = False


def normal_form(label: str) -> str:
    text = unicodedata.normalize("NFKC", label).lower()
    return " ".join(re.sub("[‐‑‒–—−]", "-", text).split())


def plain_number(label: str) -> float | None:
    """None also for `1,000`, which is 1 in one country and 1000 in another."""
    text = normal_form(label)
    return _number(text) if _PLAIN.fullmatch(text) and not _THOUSANDS.search(text) else None


def read_label(label: str) -> Reading | None:
    """None for a label with no number, or with more than one way to read it."""
    text = _without_stage_wording(normal_form(label))
    if (value := plain_number(text)) is not None:
        return Reading(value) if abs(value) < float("inf") else None
    if len(text) > _LONGEST or _THOUSANDS.search(text) or _BACKWARD.search(text):
        return None
    return _two_units(text) or _single(text) or _tagged(text) or _replicate(text)


def _without_stage_wording(text: str) -> str:
    """The developmental ontologies, and so CELLxGENE, write `9th week` and `41-year-old human stage`."""
    words = "|".join(_ORDINALS)
    text = re.sub(rf"^({words})(?= (lmp|week|month|decade))", lambda m: str(_ORDINALS.index(m[1]) + 1), text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)(?=[ _-][a-z])", "", text)
    text = re.sub(r"(?<=[a-z])-(?=old|fertili|concept|natal)", " ", text).replace("lmp month", "month lmp")
    text = re.sub(r"^under[ -](?=\d)", "<", text)
    return f">{text.replace(' and over', '')}" if " and over" in text else text


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _single(text: str) -> Reading | None:
    match = _LABEL.fullmatch(text)
    if not match:
        return None
    before, after = (re.findall(r"[^\W_]+", match[part] or "") for part in ("before", "after"))
    # Only a word that touches the number can be its unit.
    units = {_UNITS[word] for word in before[-1:] + after[:1] if word in _UNITS}
    unit = next(iter(units), " ".join([*before, "#", *after]) if before or after else "")
    repeated = [word for word in (match["first"], match["again"]) if word]
    if len(units) > 1 or any(_UNITS.get(word) != unit and word not in before + after for word in repeated):
        return None
    hyphenated = (
        match["sign"] == "-" and bool(before) and not match["gap"] and text[match.start("sign") - 1] != "_"
    )
    value = _number(match["low"]) * (-1 if match["sign"] == "-" and not hyphenated else 1)
    if match["high"]:
        high = _number(match["high"])
        return Reading((value + high) / 2, unit, "middle of the range", hyphenated) if value < high else None
    bound = bool(match["bound"] or match["plus"])
    return Reading(value, unit, "open range, read as its bound" if bound else "", hyphenated, bound)


def _two_units(text: str) -> Reading | None:
    """`1d12h`."""
    match = _TWO_UNITS.fullmatch(text)
    if not match or match[2] not in _UNITS or match[4] not in _UNITS:
        return None
    large, small = _UNITS[match[2]], _UNITS[match[4]]
    ratio = SECONDS[large] / SECONDS[small]
    return (
        Reading(int(match[1]) * ratio + int(match[3]), small) if int(match[3]) < ratio and ratio > 1 else None
    )


def _tagged(text: str) -> Reading | None:
    """`D2_rep1`: of several numbers, just one has a unit of time."""
    if sum(word in _UNITS for word in re.findall("[a-z]+", text)) != 1:
        return None
    starts = [0, *(gap.end() for gap in re.finditer("[_ ]", text))]
    for start in starts:
        match = _TAGGED.fullmatch(text, start)
        reading = _single(match[2]) if match and not match[1] else None
        if reading and reading.unit in SECONDS and re.fullmatch(rf"(?:{_WORD}[_ ])*", text[:start]):
            return replace(reading, note="other numbers ignored")
    return None


def _replicate(text: str) -> Reading | None:
    """`6h_2` and `E8.5_rep1`."""
    match = _REPLICATE.fullmatch(text)
    reading = _single(match[1]) if match else None
    return replace(reading, note="replicate number ignored") if reading else None

"""Recognise flow and mass cytometry by the channels' names, and tell the instrument's own from markers."""

import re
from collections.abc import Collection, Iterable

FLOW, MASS = "flow", "mass"
UNKNOWN = "unknown"  # markers alone, which could also be antibody counts or a panel of genes
_MOST_CHANNELS = 200

_SERVICE_METALS = "ir|pt|pd|rh|xe|ba|pb|sn|cs|os|ar|ce|i"  # of stains, beads, barcodes and contaminants
_METALS = f"{_SERVICE_METALS}|y|cd|in|la|pr|nd|sm|eu|gd|tb|dy|ho|er|tm|yb|lu|bi|bckg"
_MASS = r"(?:8\d|1\d\d|20\d)"
# Cd106 and Cd163 are also genes, so a bare element and number is no sign.
_TAG = rf"\b(?:(?:{_METALS}) ?{_MASS} ?d[id]|{_MASS}(?:{_METALS})(?: ?d[id])?)\b"
_SCATTER = (
    r"\b[vbr]?[fs]sc(?: ?[\db]| violet| blue)? ?(?:[ahw]|area|height|width|lin|log)?\b"
    r"|\b[fs]s (?:lin|log|int)\b"
)
_DYE = r"\b(?:fitc|pe|apc|percp|b[ub]?v ?\d{3}|cy ?\d|fl ?\d+|alexa|af ?\d{3}|[vbry]g?\d{3})\b.* [ah]$"
_LENGTH = r"\b(?:event|cell) ?length\b"
_OWN = re.compile(
    rf"{_SCATTER}|{_LENGTH}|\b(?:viab\w*|live|dead|livedead|l d|ld|zombie|cisplatin|cispt|dapi|7 ?aad|hoechst"
    r"|dna ?\d?|intercalator|iridium|(?:eq ?)?beads?|beaddist|bc ?\d+|barcode ?\d*|bckg\w*|background|dump)\b"
    r"|^(?:time|center|offset|width|residual|amplitude|af [ahw]|autofluorescence.*|pi(?: a)?|event.*"
    r"|file ?n\w+|trigger.*|bc separation dist|mahalanobis dist)$"
    rf"|^(?:(?:(?:{_SERVICE_METALS}) ?{_MASS}|{_MASS}(?:{_SERVICE_METALS}))(?: ?d[id])? ?)+$"  # and no marker
)


def technique_of(channels: Collection[str], set_aside: Iterable[object] = ()) -> str | None:
    """None for anything but cytometry."""
    if not 0 < len(channels) <= _MOST_CHANNELS:
        return None
    own = [_words(name) for name in channels]
    # Cells that were sorted into plates carry their scatter too, so beside genes that is no sign.
    markers = sum(bool(re.search(r"\bcd ?\d", name)) for name in own) >= max(3, len(own) / 4)
    names = own + [_words(name) for name in set_aside if markers]

    def count(pattern: str) -> int:
        return sum(bool(re.search(pattern, name)) for name in names)

    if count(_LENGTH) or count(_TAG) > 2:
        return MASS
    if count(_SCATTER) > 1 or count(_DYE) > 2 or (markers and count(_SCATTER)):
        return FLOW
    return UNKNOWN if markers else None


def instrument_channels(channels: Collection[str]) -> list[bool]:
    """Scatter, the clock, the pulse's shape, beads, barcodes, and stains for DNA and dead cells."""
    is_cytometry = technique_of(channels) is not None
    return [is_cytometry and bool(_OWN.search(_words(name))) for name in channels]


def _words(name: object) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"^X(?=\d)", "", str(name)).lower()).strip()

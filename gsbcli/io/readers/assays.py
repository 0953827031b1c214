"""Choose among the assays or modalities of a file, and among an assay's layers."""

import re

import pandas as pd

from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.readers.features import EVERY_FEATURE, FEATURE_TYPES, names_genes, names_other_features
from gsbcli.log import note_choice

_DERIVED = re.compile(r"sct|integrated|sketch|imputed|magic|alra|mnn|spliced|ambiguous", re.IGNORECASE)


def pick_assay(names: list[str], asked: str | None, where: str, main: str | None = None) -> str:
    """The one `asked` for; else the measured genes, whichever assay was last in use."""
    if asked is not None:
        found = [name for name in names if name == asked] or [n for n in names if n.lower() == asked.lower()]
        if found:
            return found[0]
        if asked != EVERY_FEATURE and not names_genes(asked):
            raise UsageError(
                f"{where} has no assay {asked!r} (`assay=`).{near_match(asked, names)} "
                f"It has: {listing(names)}."
            )
    possible = [name for name in names if not names_other_features(name)]
    found = (
        [name for name in possible if name == main]
        or [name for name in possible if names_genes(name)][:1]
        or [name for name in possible if not _DERIVED.search(name)]
        or [name for name in possible if name.upper() == "SCT"]
        or possible
        or names
    )
    if len(found) != 1:
        raise UsageError(
            f"Cannot tell which assay of {where} holds the genes: {listing(names)}. Pick one with `assay=`."
        )
    if others := [name for name in names if name != found[0]]:
        note_choice(f"Reading {found[0]!r} of {where}, and not {listing(others)}. `assay=` picks another.")
    return found[0]


def pick_layer(names: list[str], asked: str | None, where: str) -> str:
    """`names` come in order of preference."""
    if not names:
        raise UsageError(f"There are no values in {where}. `assay=` picks another assay.")
    if asked is None or (asked == "X" and asked not in names):
        return names[0]
    if asked not in names:
        raise UsageError(
            f"There is no layer {asked!r} (`layer=`) in {where}.{near_match(asked, names)} "
            f"It has: {listing(names)}."
        )
    return asked


def mark_as_asked(var: pd.DataFrame, assay: str, asked: str | None) -> None:
    """An assay that the user named becomes the type of its features, so that they are not left out later."""
    if asked is not None and asked.lower() == assay.lower() and not names_genes(assay):
        var[FEATURE_TYPES] = assay

"""Which of a file's matrices is the measurement. Every format asks here, so that all agree.

First the assay, by its name. Then the least processed of its matrices that holds all of a gene's molecules.
"""

import re
from collections.abc import Callable, Collection
from enum import IntEnum
from typing import TypeVar

import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.io.readers.content import Content
from gsbcli.io.readers.features import EVERY_FEATURE, FEATURE_TYPES, names_genes, names_other_features
from gsbcli.log import note_choice, warn

Values = TypeVar("Values")


class _Standing(IntEnum):
    """What a name says of a matrix, best first."""

    MEASURED = 0
    UNKNOWN = 1
    DERIVED = 2
    EXONS = 3
    FRACTION = 4  # of the molecules, or no expression at all; never taken unasked


_SIGNS = {
    _Standing.FRACTION: r"unsplic|nascent|intron|ambiguous|spanning|velocit|label|^(new|old|[su][ul]|mu)$"
    r"|^[x_]*new|ambient|background|binar|mask|^fit_|^sj$",
    _Standing.EXONS: r"splic|mature|exon|^ms$",
    _Standing.DERIVED: r"sct|integrat|sketch|imput|magic|alra|mnn|scale|correct|resid|regress|denois|smooth"
    r"|reconstruct|scvi|combat|pearson|z.?score|downsampl|soup|decont|cellbender",
    _Standing.MEASURED: r"^(x|data|matrix|total|exprs|[ct]pm)$|count|raw|umi|log|norm",
}


_KEPT_RAW = "raw.?spliced|spliced.?raw"


def _standing(name: str) -> _Standing:
    return next((kind for kind, signs in _SIGNS.items() if re.search(signs, name.lower())), _Standing.UNKNOWN)


def pick_assay(names: list[str], asked: str | None, where: str, main: str | None = None) -> str:
    """The one `asked` for; else the measured genes, whichever assay was last in use or is the `main` one."""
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
    measured = [name for name in possible if _standing(name) < _Standing.DERIVED]
    found = (
        [name for name in measured if name.startswith("GeneFull")][:1]  # STARsolo's Gene has only exons
        or [name for name in measured if names_genes(name)][:1]
        or [name for name in measured if name == main]
        or measured
        or [name for name in possible if name.upper() == "SCT"]
        or [name for name in possible if name == main]
        or possible
        or names
    )
    if len(found) != 1:
        raise UsageError(
            f"Cannot tell which assay of {where} holds the genes: {listing(names)}. Pick one with `assay=`."
        )
    if others := [name for name in names if name != found[0]]:
        note_choice(f"Reading {found[0]!r} of {where}, and not {listing(others)}. `assay=` picks another.")
    if _standing(found[0]) >= _Standing.DERIVED and found[0].upper() != "SCT":
        warn(f"By its name, {found[0]!r} of {where} is not the whole measurement, but there is no other.")
    return found[0]


def pick_matrix(
    names: Collection[str],
    examine: Callable[[str], tuple[Content, Values]],
    settings: DataSettings,
    where: str,
) -> tuple[str, Content, Values]:
    """The one that `layer=` names; else raw counts, wherever they are; else the values nearest to them."""
    if not names:
        raise UsageError(f"There are no values in {where}. `assay=` picks another assay.")
    if settings.layer in names:
        return str(settings.layer), *examine(str(settings.layer))
    if settings.layer is not None:
        raise UsageError(
            f"There is no layer {settings.layer!r} (`layer=`) in {where}.{near_match(settings.layer, names)} "
            f"It has: {listing(names)}."
        )
    order = _in_order_of_promise(names, where)
    if settings.content != "auto":  # then the values cannot tell, and the user speaks of the main matrix
        order = ["counts"] if settings.content == "counts" and "counts" in order else order[:1]
    name, content, values = _least_processed(order, examine, where)
    if _standing(name) == _Standing.EXONS:
        warn(f"By its name, {describe(name)} of {where} holds only part of each gene's molecules.")
    if others := ", ".join(describe(other).removeprefix("the layer ") for other in names if other != name):
        note_choice(f"Reading {describe(name)} of {where}, and not {others}. `layer=` picks another.")
    return name, content, values


def describe(name: str) -> str:
    return {"X": "X", "raw": ".raw"}.get(name, f"the layer {name!r}")


def _in_order_of_promise(names: Collection[str], where: str) -> list[str]:
    """The order in which they are stored plays no part, since a file does not keep that of memory."""

    def promise(name: str) -> tuple[object, ...]:
        like_counts = re.search("count|raw|umi", name.lower()) and not re.search("log|norm", name.lower())
        return _standing(name), name != "X", name != "counts", not like_counts, name == "raw", name

    order = sorted(names, key=promise)
    whole = [name for name in order if _standing(name) < _Standing.EXONS]
    exons = [name for name in order if _standing(name) == _Standing.EXONS]
    # Velocity tools keep the counts behind a logged X under such a name.
    if not (order := [*whole, *(name for name in exons if not whole or re.search(_KEPT_RAW, name.lower()))]):
        raise UsageError(f"No layer of {where} holds whole genes: {listing(names)}. Pick one with `layer=`.")
    return order


def _least_processed(
    order: list[str], examine: Callable[[str], tuple[Content, Values]], where: str
) -> tuple[str, Content, Values]:
    best: tuple[str, Content, Values] | None = None
    errors: dict[str, GsbError] = {}
    for name in order:
        # A matrix of doubtful name is worth a look only in place of scaled values, or if it says counts.
        doubtful = _standing(name) > _Standing.MEASURED
        if (
            best
            and doubtful
            and best[1].kind != "scaled"
            and not re.search(f"count|{_KEPT_RAW}", name.lower())
        ):
            continue
        try:
            content, values = examine(name)
        except GsbError as error:  # NaN in a scaled X does not matter if the counts are beside it
            errors |= {} if doubtful and (best or errors) else {name: error}
            continue
        if best is None or content.distance < best[1].distance:
            best = name, content, values
        if content.kind == "counts":
            return name, content, values
        del values
    if best is None or (errors and ("counts" in errors or not best[1].shows_counts)):
        raise next(iter(errors.values()))
    for passed in errors.values():
        warn(f"{str(passed).splitlines()[0]} So {describe(best[0])} of {where} is read.")
    return best


def mark_as_asked(var: pd.DataFrame, assay: str, asked: str | None) -> None:
    """An assay that the user named becomes the type of its features, so that they are not left out later."""
    if asked is not None and asked.lower() == assay.lower() and not names_genes(assay):
        var[FEATURE_TYPES] = assay

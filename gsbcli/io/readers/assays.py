"""Choose among the assays or modalities of a file, and among an assay's layers."""

import re

import anndata as ad

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.readers.features import EVERY_FEATURE, FEATURE_TYPES, names_genes, names_other_features
from gsbcli.log import logger

_DERIVED = re.compile(r"sct|integrated|sketch|imputed|magic|alra|mnn|spliced|ambiguous", re.IGNORECASE)


def pick_assay(names: list[str], asked: str | None, where: str, main: str | None = None) -> str:
    """The one `asked` for; else the measured genes, whichever assay was last in use."""
    if asked not in (None, EVERY_FEATURE):
        found = [name for name in names if name == asked] or [n for n in names if n.lower() == asked.lower()]
        if not found:
            raise UsageError(
                f"{where} has no assay {asked!r} (`assay=`).{near_match(asked, names)} "
                f"It has: {listing(names)}."
            )
        return found[0]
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
        logger.info(f"Reading {found[0]!r} of {where}, and not {listing(others)}. `assay=` picks another.")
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


def as_chosen(adata: ad.AnnData, assay: str, settings: DataSettings) -> ad.AnnData:
    """Note the choices that a reader has made, so that `find_expression` finds what the user asked for."""
    if settings.assay not in (None, EVERY_FEATURE) and not names_genes(assay):
        adata.var[FEATURE_TYPES] = assay
    if settings.layer not in (None, "X", *adata.layers) and adata.raw is None:
        adata.layers[settings.layer] = adata.X
    return adata

"""Find the matrix to work on among X, the layers and `.raw`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import anndata as ad
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.io.readers.blocks import Matrix, as_rows
from gsbcli.io.readers.content import Content, find_content
from gsbcli.io.readers.names import with_symbols

_COUNTS_LAYER = re.compile("count|raw|umi", re.IGNORECASE)
_Examined = tuple[str, Matrix, Content]


@dataclass(frozen=True)
class Expression:
    matrix: Matrix
    var: pd.DataFrame
    content: Content
    source: str  # for messages: X, .raw or a layer


def has_genes(adata: ad.AnnData) -> bool:
    return bool(_places(adata))


def find_expression(adata: ad.AnnData, settings: DataSettings, name: str = "the input") -> Expression:
    """The one that `layer=` names; else raw counts, wherever they are; else the least processed values."""
    places = _places(adata)
    if not places:
        raise UsageError(f"There are no genes in {name}.")
    if settings.content == "coordinates":
        raise UsageError("`content='coordinates'` is for text tables. Here, `use_rep=` names an embedding.")

    def examine(place: str) -> _Examined:
        stored, var = places[place]
        matrix, where = as_rows(stored), f"{_describe(place)} of {name}"
        return place, matrix, find_content(matrix, adata.obs_names, var.index, where, settings.content)

    layer = None if keys.COMBINED in adata.uns else settings.layer  # combining has already chosen
    if layer is not None and layer not in places:
        raise UsageError(
            f"There is no layer {layer!r} (`layer=`) in {name}.{near_match(layer, places)} "
            f"It has: {listing(places)}."
        )
    if layer is None and settings.content == "counts" and keys.COUNTS in places:
        layer = keys.COUNTS
    order = [layer] if layer is not None else _in_order_of_promise(places, name)
    place, matrix, content = _least_processed(order if settings.content == "auto" else order[:1], examine)
    return Expression(matrix, with_symbols(places[place][1], settings.gene_key), content, _describe(place))


def _least_processed(order: list[str], examine: Callable[[str], _Examined]) -> _Examined:
    found, errors = [], []
    for place in order:
        try:
            found.append(examine(place))
        except GsbError as error:  # NaN in a scaled X does not matter if the counts are beside it
            errors.append(error)
            continue
        if found[-1][2].kind == "counts":
            return found[-1]
    if errors:
        raise errors[0]
    return min(found, key=lambda one: one[2].kind == "scaled")


def _places(adata: ad.AnnData) -> dict[str, tuple[Any, pd.DataFrame]]:
    places = {"X": (adata.X, adata.var)}
    if adata.raw is not None:
        places["raw"] = (adata.raw.X, adata.raw.var)
    places |= {name: (layer, adata.var) for name, layer in adata.layers.items() if name is not None}
    return {name: place for name, place in places.items() if place[0] is not None and len(place[1])}


def _in_order_of_promise(places: dict[str, Any], name: str) -> list[str]:
    """Layers such as `spliced` hold counts too, but only part of them, so they are never picked unasked."""
    order = [place for place in ("X", keys.COUNTS) if place in places]
    order += sorted(
        (p for p in places if p not in order and _COUNTS_LAYER.search(p)), key=lambda p: p == "raw"
    )
    if not order and len(places) > 1:
        raise UsageError(f"There is no X in {name}. Pick one of its layers with `layer=`: {listing(places)}.")
    return order or list(places)


def _describe(place: str) -> str:
    return {"X": "X", "raw": ".raw"}.get(place, f"the layer {place!r}")

"""Find the matrix to work on among X, the layers and `.raw`."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.io.readers.blocks import Matrix, as_rows, select
from gsbcli.io.readers.content import Content, find_content
from gsbcli.io.readers.features import gene_positions
from gsbcli.io.readers.names import with_symbols

_COUNTS_LAYER = re.compile("count|raw|umi", re.IGNORECASE)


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

    @cache  # X and the layers share their genes
    def genes_of(is_raw: bool) -> np.ndarray:
        return gene_positions(_raw_var(adata) if is_raw else adata.var, settings.assay, name)

    def examine(place: str) -> Expression:
        (stored, var), genes = places[place], genes_of(place == "raw" and adata.raw is not None)
        matrix, source = as_rows(stored), _describe(place)
        if len(genes) < len(var):
            matrix, var = select(matrix, genes=genes), var.iloc[genes]
        content = find_content(matrix, adata.obs_names, var.index, f"{source} of {name}", settings.content)
        return Expression(matrix, var, content, source)

    layer = None if keys.COMBINED in adata.uns else settings.layer  # combining has already chosen
    if layer is not None and layer not in places:
        raise UsageError(
            f"There is no layer {layer!r} (`layer=`) in {name}.{near_match(layer, places)} "
            f"It has: {listing(places)}."
        )
    if layer is None and settings.content == "counts" and keys.COUNTS in places:
        layer = keys.COUNTS
    order = [layer] if layer is not None else _in_order_of_promise(places, name)
    found = _least_processed(order if settings.content == "auto" else order[:1], examine)
    return replace(found, var=with_symbols(found.var, settings.gene_key))


def _least_processed(order: list[str], examine: Callable[[str], Expression]) -> Expression:
    found, errors = [], []
    for place in order:
        try:
            found.append(examine(place))
        except GsbError as error:  # NaN in a scaled X does not matter if the counts are beside it
            errors.append(error)
            continue
        if found[-1].content.kind == "counts":
            return found[-1]
    if errors:
        raise errors[0]
    return min(found, key=lambda one: one.content.kind == "scaled")


def _places(adata: ad.AnnData) -> dict[str, tuple[Any, pd.DataFrame]]:
    places = {"X": (adata.X, adata.var)}
    if adata.raw is not None:
        places["raw"] = (adata.raw.X, _raw_var(adata))
    places |= {name: (layer, adata.var) for name, layer in adata.layers.items() if name is not None}
    return {name: place for name, place in places.items() if place[0] is not None and len(place[1])}


def _raw_var(adata: ad.AnnData) -> pd.DataFrame:
    """Converters often leave `.raw` without the symbols and feature types that `var` has."""
    raw, var = adata.raw.var, adata.var.select_dtypes(exclude=["number", "bool"])
    if "_index" in raw:  # SeuratDisk
        raw = raw.drop(columns="_index").set_axis(
            pd.Index(raw["_index"].astype(str).to_numpy(), dtype=object)
        )
    if not raw.index.equals(var.index):
        if not (var.index.is_unique and raw.index.isin(var.index).all()):
            return raw
        var = var.loc[raw.index]
    return raw.assign(**{name: var[name].array for name in var if name not in raw})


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

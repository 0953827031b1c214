"""An AnnData's measurement: one matrix among X, the layers and `.raw`, with its genes named by symbol."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.io.readers.assays import describe, pick_matrix
from gsbcli.io.readers.blocks import Matrix, as_rows, select
from gsbcli.io.readers.content import Content, find_content
from gsbcli.io.readers.cytometry import FLOW, technique_of
from gsbcli.io.readers.features import gene_positions
from gsbcli.io.readers.names import with_annotation_of, with_symbols
from gsbcli.log import warn


@dataclass(frozen=True)
class Expression:
    matrix: Matrix
    var: pd.DataFrame
    content: Content
    source: str  # for messages: X, .raw or a layer


def has_genes(adata: ad.AnnData) -> bool:
    return bool(_places(adata))


def find_expression(adata: ad.AnnData, settings: DataSettings, name: str = "the input") -> Expression:
    """The matrix that `pick_matrix` chooses, without the features that are not genes."""
    places = _places(adata)
    if not places:
        raise UsageError(f"There are no genes in {name}.")
    if settings.content == "coordinates":
        raise UsageError("`content='coordinates'` is for text tables. Here, `use_rep=` names an embedding.")
    # With a cofactor the user has said what the values are, and "scaled" lets any of them pass.
    technique, given = (FLOW, "scaled") if settings.cofactor else (cytometer_of(adata), settings.content)

    @cache  # X and the layers share their genes
    def genes_of(is_raw: bool) -> tuple[pd.DataFrame, np.ndarray]:
        var = raw_var(adata) if is_raw else adata.var
        return var, gene_positions(var, settings.assay, name, technique)

    def examine(place: str) -> tuple[Content, tuple[Matrix, pd.DataFrame]]:
        matrix, (var, genes) = as_rows(places[place]), genes_of(place == "raw" and adata.raw is not None)
        if len(genes) < len(var):
            matrix, var = select(matrix, genes=genes), var.iloc[genes]
        where = f"{describe(place)} of {name}"
        content = find_content(matrix, adata.obs_names, var.index, where, given, technique)
        return content, (matrix, var)

    if keys.COMBINED in adata.uns:  # combining has already chosen
        settings = settings.model_copy(update={"layer": None})
    place, content, (matrix, var) = pick_matrix(places, examine, settings, name)
    if settings.cofactor:
        content = Content("intensities", cofactor=settings.cofactor)
    if settings.layer is None and place != "raw" and "raw" in places and adata.raw.n_vars > 2 * adata.n_vars:
        warn(f"{len(var):,} genes of {name} are read. `layer='raw'` reads the {adata.raw.n_vars:,} in .raw.")
    return Expression(matrix, with_symbols(var, settings.gene_key), content, describe(place))


def raw_var(adata: ad.AnnData) -> pd.DataFrame:
    return with_annotation_of(adata.var, adata.raw.var)


def cytometer_of(adata: ad.AnnData) -> str | None:
    """Readers move the instrument's channels to obs, or note what they showed."""
    return adata.uns.get(keys.CYTOMETER) or technique_of(adata.var_names, adata.obs.columns)


def _places(adata: ad.AnnData) -> dict[str, Any]:
    places = {"X": adata.X} if adata.n_vars else {}
    if adata.raw is not None and adata.raw.n_vars:
        places["raw"] = adata.raw.X
    places |= {name: adata.layers[name] for name in sorted(filter(None, adata.layers)) if adata.n_vars}
    return {name: matrix for name, matrix in places.items() if matrix is not None}


def pick_converted(
    names: Collection[str], convert: Callable[[str], ad.AnnData], settings: DataSettings, where: str
) -> ad.AnnData:
    """For a format whose layers differ in shape, and are converted only as far as the choice needs."""

    def examine(name: str) -> tuple[Content, ad.AnnData]:
        adata = convert(name)
        matrix, place = as_rows(adata.X), f"{describe(name)} of {where}"
        return find_content(
            matrix, adata.obs_names, adata.var_names, place, given, cytometer_of(adata)
        ), adata

    given = "auto" if settings.content == "coordinates" else settings.content
    asked = None if settings.layer == "X" and "X" not in names else settings.layer
    if asked in names or (asked is None and len(names) == 1):
        return convert(asked or next(iter(names)))
    return pick_matrix(names, examine, settings.model_copy(update={"layer": asked}), where)[2]

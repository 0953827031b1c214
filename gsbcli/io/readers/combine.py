"""Put the cells of several samples into one AnnData."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError, listing
from gsbcli.io.readers.blocks import Matrix, select, stack
from gsbcli.io.readers.content import DESCRIPTIONS
from gsbcli.io.readers.expression import Expression, cytometer_of, find_expression, has_genes
from gsbcli.log import logger, warn

_FEWEST_SHARED = 0.2  # of the smallest sample's genes


def combine(samples: dict[str, ad.AnnData], settings: DataSettings) -> ad.AnnData:
    without = [name for name, adata in samples.items() if not has_genes(adata)]
    if 0 < len(without) < len(samples):
        raise UsageError(
            f"{listing(without)} has no genes, but the other inputs do, so they cannot be combined."
        )
    for key in filter(None, (settings.time_key, settings.label_key)):
        lacking = [name for name, adata in samples.items() if key not in adata.obs]
        if 0 < len(lacking) < len(samples):
            warn(f"The column {key!r} is missing from {listing(lacking)}.")
    cells = _cells(samples)
    if without or settings.use_rep not in (None, keys.EXPRESSION):
        warn("The inputs' embeddings are stacked, which is right only if they were computed together.")
    if without:
        cells.uns = _colours(samples, cells.obs)
        return cells
    matrix, var = _genes(
        {name: find_expression(adata, settings, repr(name)) for name, adata in samples.items()}
    )
    uns = _colours(samples, cells.obs) | {keys.COMBINED: True}
    if cytometer := cytometer_of(next(iter(samples.values()))):
        uns[keys.CYTOMETER] = cytometer
    return ad.AnnData(matrix, cells.obs, var, obsm=dict(cells.obsm), uns=uns)


def _cells(samples: dict[str, ad.AnnData]) -> ad.AnnData:
    """obs with every sample's columns, and the obsm that all have alike."""
    first, *others = samples.values()
    shared = [
        key
        for key, value in first.obsm.items()
        if all(key in other.obsm and other.obsm[key].shape[1:] == value.shape[1:] for other in others)
    ]
    parts = {
        name: ad.AnnData(obs=a.obs, obsm={key: a.obsm[key] for key in shared}) for name, a in samples.items()
    }
    names = pd.Index(np.concatenate([adata.obs_names.unique() for adata in samples.values()]))
    cells = ad.concat(parts, join="outer", label=keys.INPUT, index_unique=None if names.is_unique else "-")
    if not names.is_unique:
        logger.info(f"Cell names repeat between inputs, so each gets its input's: {cells.obs_names[0]!r}.")
    for name in cells.obs.columns:
        if cells.obs[name].dtype == object:  # numbers in one input and text, or nothing, in another
            cells.obs[name] = cells.obs[name].map(str, na_action="ignore").astype("category")
    return cells


def _colours(samples: dict[str, ad.AnnData], obs: pd.DataFrame) -> dict[str, Any]:
    """scanpy's colours for each column, in the order of the combined categories."""
    found = {}
    for name in obs.select_dtypes("category"):
        known: dict[object, str] = {}
        for adata in samples.values():
            if f"{name}_colors" in adata.uns and hasattr(adata.obs.get(name), "cat"):
                known = (
                    dict(zip(adata.obs[name].cat.categories, adata.uns[f"{name}_colors"], strict=False))
                    | known
                )
        if known and set(obs[name].cat.categories) <= set(known):
            found[f"{name}_colors"] = np.array([known[label] for label in obs[name].cat.categories], object)
    return found


def _genes(samples: dict[str, Expression]) -> tuple[Matrix, pd.DataFrame]:
    """Only genes that all have: zeros for a gene that one sample lacks would look like change over time."""
    _check_alike(samples)
    first = next(iter(samples.values())).var
    shared = first.index
    for expression in samples.values():
        shared = shared[shared.isin(expression.var.index)]
    sizes = [len(expression.var) for expression in samples.values()]
    if len(shared) < _FEWEST_SHARED * min(sizes):
        examples = "; ".join(
            f"{name!r} has {listing(one.var.index, 2)}" for name, one in list(samples.items())[:6]
        )
        raise UsageError(
            f"The inputs share only {len(shared):,} genes: {examples}.\n"
            "They must name genes in one way; `gene_key=` picks the column with the names."
        )
    if len(shared) < max(sizes):
        warn(f"The inputs have {min(sizes):,} to {max(sizes):,} genes. The {len(shared):,} in all are kept.")
    matrices = [select(one.matrix, genes=one.var.index.get_indexer(shared)) for one in samples.values()]
    return stack(matrices), first.loc[shared]


def _check_alike(samples: dict[str, Expression]) -> None:
    (first_name, first), *others = ((name, expression.content) for name, expression in samples.items())
    for name, other in others:
        if other.kind != first.kind:
            raise UsageError(
                f"{first_name!r} has {DESCRIPTIONS[first.kind]}, but {name!r} has "
                f"{DESCRIPTIONS[other.kind]}. Give raw counts for every input."
            )
        bases_differ = first.base and other.base and first.base != other.base
        if bases_differ or (
            first.total and other.total and not np.isclose(first.total, other.total, rtol=0.05)
        ):
            raise UsageError(
                f"{first_name!r} and {name!r} were normalised or logged on different scales, which would "
                "look like change over time. Give raw counts for every input."
            )

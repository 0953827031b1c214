"""Check what the user brought beside the genes: labels, and an embedding to keep."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError, listing, near_match


def check_label_key(obs: pd.DataFrame, label_key: str | None) -> None:
    if label_key is not None and label_key not in obs:
        raise UsageError(
            f"The cells have no column {label_key!r} (`label_key=`).{near_match(label_key, obs.columns)} "
            f"The columns are: {listing(obs.columns)}."
        )


def embedding_to_keep(
    adata: ad.AnnData, settings: DataSettings, has_genes: bool, cells: np.ndarray
) -> str | None:
    """None where a PCA is to be made."""
    key = settings.use_rep
    if has_genes and key in (None, keys.EXPRESSION):
        return key
    if key is None and keys.PCA not in adata.obsm:
        raise UsageError(
            f"The input has no genes and no {keys.PCA}. Name an embedding with `use_rep=`; "
            f"it has: {listing(adata.obsm)}."
        )
    key = key or keys.PCA
    if key not in adata.obsm:
        raise UsageError(
            f"The input has no embedding {key!r} (`use_rep=`).{near_match(key, adata.obsm)} "
            f"It has: {listing(adata.obsm)}."
        )
    _check_embedding(adata, key, settings.n_dims, cells)
    return key


def _check_embedding(adata: ad.AnnData, key: str, n_dims: int | None, cells: np.ndarray) -> None:
    stored = adata.obsm[key]
    try:
        values = np.asarray(stored.toarray() if sparse.issparse(stored) else stored, np.float64)
    except (TypeError, ValueError):
        raise UsageError(
            f"The embedding {key!r} does not hold numbers. Pick another with `use_rep=`."
        ) from None
    values = values.reshape(adata.n_obs, -1)
    if (n_dims or 1) > values.shape[1]:
        raise UsageError(f"`n_dims=` is {n_dims or 1}, but {key!r} has {values.shape[1]} dimensions.")
    rows, columns = np.nonzero(~np.isfinite(values[:, :n_dims]) & cells[:, None])
    if len(rows):
        raise GsbError(
            f"The embedding {key!r} has {len(rows):,} NaN or infinite value(s), first at cell "
            f"{adata.obs_names[rows[0]]!r}, dimension {columns[0] + 1}. Remove those cells."
        )

"""Mend what SeuratDisk's Convert leaves wrong in an .h5ad."""

from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd

from gsbcli.io.artifacts.kinds import reading


def restore_factors(adata: ad.AnnData, path: Path) -> None:
    """It stores a factor's levels without the link to them, so that days 0, 2 and 7 load as 0, 1 and 2."""
    with reading(path), h5py.File(path, "r") as file:
        for name, frame in (("obs", adata.obs), ("var", adata.var)):
            for column, stored in file.get(f"{name}/__categories", {}).items():
                if column in frame and pd.api.types.is_numeric_dtype(frame[column]):
                    levels = stored.asstr()[:] if stored.dtype.kind in "SO" else stored[:]
                    codes = frame[column].to_numpy(float)
                    if np.nanmax(codes) == len(levels) and not (codes == 0).any():
                        codes = codes - 1  # early versions count from 1
                    known = (codes >= 0) & (codes < len(levels))
                    frame[column] = pd.Categorical.from_codes(np.where(known, codes, -1).astype(int), levels)
    if "_index" in adata.obs:
        adata.obs_names = pd.Index(adata.obs.pop("_index").astype(str).to_numpy(), dtype=object)

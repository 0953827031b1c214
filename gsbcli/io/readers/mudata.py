"""Read one modality of a MuData file (.h5mu), with what the whole file knows of its cells."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.io.readers.assays import mark_as_asked, pick_assay
from gsbcli.io.readers.stores import opened


def read_mudata(path: Path, settings: DataSettings) -> ad.AnnData:
    with opened(path) as file:
        modalities = list(file["mod"])
        obs = ad.io.read_elem(file["obs"]) if "obs" in file else pd.DataFrame()
        obsm = ad.io.read_elem(file["obsm"]) if "obsm" in file else {}
    name = pick_assay(modalities, settings.assay, str(path))
    with opened(path) as file:
        adata = ad.io.read_elem(file["mod"][name])
        # Names may repeat, so MuData stores each cell's position in each modality, counted from 1.
        places = np.ravel(ad.io.read_elem(file["obsmap"][name])) if f"obsmap/{name}" in file else None
    if places is not None and np.count_nonzero(places) == adata.n_obs:
        rows = np.argsort(places, kind="stable")[len(places) - adata.n_obs :]
    else:
        rows = obs.index.get_indexer(adata.obs_names) if obs.index.is_unique else np.array([-1])
    if (rows >= 0).all():
        for column in obs.columns:
            adata.obs[column] = obs[column].array[rows]
        for key, values in obsm.items():
            if key not in (*modalities, *adata.obsm) and isinstance(values, np.ndarray):
                adata.obsm[key] = values[rows]
    mark_as_asked(adata.var, name, settings.assay)
    return adata

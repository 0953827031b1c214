"""A UMAP of the cells, for figures only."""

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.errors import UsageError
from gsbcli.log import logger, only_gsb_warnings
from gsbcli.neighbours import Neighbours, subsample

_FEWEST_CELLS, _MOST_CELLS = 10, 50_000
_NEIGHBOURS = 15  # scanpy's default


def umap_of(coordinates: np.ndarray, seed: int) -> np.ndarray:
    """scanpy's. Of very many cells it takes a sample, and the rest join their neighbours."""
    if len(coordinates) < _FEWEST_CELLS:
        raise UsageError(f"{len(coordinates)} cells are too few for a UMAP. Leave `umap=True` out.")
    import scanpy as sc

    rows = subsample(len(coordinates), _MOST_CELLS, np.random.default_rng(seed))
    logger.info(f"Making a UMAP of {len(rows):,} cells.")
    graph = ad.AnnData(obs=pd.DataFrame(index=rows.astype(str)), obsm={"cells": coordinates[rows]})
    with only_gsb_warnings():
        # Exact neighbours are found sooner than the approximate search is compiled.
        sc.pp.neighbors(graph, min(_NEIGHBOURS, len(rows) - 1), use_rep="cells", transformer="sklearn")
        sc.tl.umap(graph, random_state=seed)
    layout = np.empty((len(coordinates), 2), np.float32)
    layout[rows] = graph.obsm["X_umap"]
    if len(others := np.setdiff1d(np.arange(len(coordinates)), rows)):
        nearest = Neighbours(coordinates[rows], layout[rows], seed, _MOST_CELLS)
        layout[others] = np.median(nearest.around(coordinates[others]), axis=1)
    return layout

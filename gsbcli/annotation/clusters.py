"""The paper's clusters: k-means on a PHATE embedding, or on a diffusion map."""

import hashlib
import importlib.util
import warnings
from dataclasses import dataclass

import anndata as ad
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gsbcli.config.analyses import AnnotateSettings
from gsbcli.errors import UsageError, import_extra
from gsbcli.log import logger, warn
from gsbcli.neighbours import LabelClassifier, subsample

NAMES = {"phate": "PHATE", "diffmap": "diffusion map"}
_FEWEST_CELLS = 20
_NEIGHBOURS = 15


@dataclass(frozen=True)
class Clusters:
    codes: np.ndarray  # of every cell; 0 is the largest cluster
    method: str
    rows: np.ndarray  # the cells that were embedded
    embedding: np.ndarray

    @property
    def fingerprint(self) -> str:
        """Starts with a letter, so that YAML never reads it as a number."""
        return "k" + hashlib.sha256(self.codes.astype("<i4").tobytes()).hexdigest()[:10]


def find_clusters(coordinates: np.ndarray, settings: AnnotateSettings, seed: int) -> Clusters:
    from sklearn.cluster import KMeans

    rows = subsample(len(coordinates), settings.max_cells, np.random.default_rng(seed))
    # Repeated cells would be each other's only neighbours, at distance 0.
    rows = rows[np.sort(np.unique(coordinates[rows], axis=0, return_index=True)[1])]
    if len(rows) < max(_FEWEST_CELLS, settings.n_clusters):
        raise UsageError(
            f"{len(rows):,} distinct cells are too few for {settings.n_clusters} clusters (`n_clusters=`). "
            f"Clustering needs at least {_FEWEST_CELLS}, and no fewer than there are clusters."
        )
    method, n_components = _method(settings), min(settings.n_components, len(rows) // 2)
    logger.info(
        f"Embedding {len(rows):,} cells in {n_components} dimensions ({NAMES[method]}), "
        f"then k-means with k = {settings.n_clusters}."
    )
    embed = _phate if method == "phate" else _diffusion_map
    # One thread: sums taken in another order could move a cell, and with it void the user's map.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        embedding = embed(coordinates[rows].astype(np.float64), n_components, seed)
        found = KMeans(settings.n_clusters, n_init=10, random_state=seed).fit_predict(embedding)
        codes = _extend(coordinates, rows, found, seed)
    by_size = np.argsort(-np.bincount(codes), kind="stable")
    return Clusters(np.argsort(by_size)[codes], method, rows, embedding)


def _method(settings: AnnotateSettings) -> str:
    if settings.embedding != "auto":
        return settings.embedding
    if importlib.util.find_spec("phate"):
        return "phate"
    warn('PHATE is not installed, so a diffusion map stands in. For PHATE: pip install ".[phate]"')
    return "diffmap"


def _phate(cells: np.ndarray, n_components: int, seed: int) -> np.ndarray:
    phate = import_extra("phate", "phate", "`embedding='phate'`")
    # At verbose=0 it still logs warnings, and to standard output, which is for the written path alone.
    return np.asarray(phate.PHATE(n_components, random_state=seed, n_jobs=1, verbose=-1).fit_transform(cells))


def _diffusion_map(cells: np.ndarray, n_components: int, seed: int) -> np.ndarray:
    import scanpy as sc

    graph = ad.AnnData(obsm={"cells": cells}, obs=pd.DataFrame(index=np.arange(len(cells)).astype(str)))
    sc.pp.neighbors(graph, _NEIGHBOURS, use_rep="cells", method="gauss", transformer="sklearn")
    sc.tl.diffmap(graph, n_components + 1, random_state=seed)
    return np.asarray(graph.obsm["X_diffmap"][:, 1:], np.float64)  # the first is the steady state


def _extend(coordinates: np.ndarray, rows: np.ndarray, found: np.ndarray, seed: int) -> np.ndarray:
    """Cells that were not embedded take the cluster of their nearest neighbours."""
    codes = np.full(len(coordinates), -1)
    codes[rows] = found
    if len(others := np.flatnonzero(codes < 0)):
        logger.info(f"The other {len(others):,} cells take the cluster of their nearest neighbours.")
        labels = pd.Categorical(found)
        classifier = LabelClassifier(coordinates[rows], labels, seed)
        for block in np.array_split(others, 1 + len(others) // 20_000):
            codes[block] = labels.categories[classifier.codes(coordinates[block])]
    return codes

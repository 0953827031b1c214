"""Lineage annotation: clusters, and the sub-branches and branches that a map makes of them."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.annotation.clusters import find_clusters
from gsbcli.annotation.lineage_map import LineageMap
from gsbcli.annotation.markers import marker_genes
from gsbcli.config.analyses import AnnotateSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.io.artifacts.h5ad import add_details, details_of, record_of, set_record
from gsbcli.io.artifacts.record import make_record
from gsbcli.io.cells import column_of, coordinates_of, data_settings
from gsbcli.io.times.column import read_times
from gsbcli.log import logger

_LEVELS = (keys.CLUSTER, keys.SUBBRANCH, keys.BRANCH)
_TIME_SETTINGS = {"time_key", "time_map", "drop_times"}


def as_cells(
    adata: ad.AnnData, given: DataSettings, seed: int
) -> tuple[ad.AnnData, DataSettings, np.ndarray]:
    """Apply and record the settings for reading `adata`, so that later steps need not repeat them.

    Also returns which cells were kept.
    """
    kept = np.ones(adata.n_obs, bool)
    settings, record = data_settings(adata, given), record_of(adata)
    if settings.label_key and settings.label_key not in _LEVELS:
        column_of(adata.obs, settings.label_key, "label_key")
    if record.get("kind") != "cells":
        record = make_record("cells", seed, {"data": given}, use_rep=settings.use_rep, n_dims=settings.n_dims)
    if timing := settings.model_dump(mode="json", include=_TIME_SETTINGS, exclude_defaults=True):
        times = read_times(adata.obs, settings)
        adata.obs[keys.TIME] = times
        kept = ~np.isnan(times)
        adata = adata if kept.all() else adata[kept].copy()
        record["settings"]["data"] |= timing
    set_record(adata, record)
    add_details(adata, label_key=settings.label_key)
    return adata, settings, kept


def has_clusters(adata: ad.AnnData, asked: AnnotateSettings, data: DataSettings, seed: int | None) -> bool:
    """Whether the cells come with clusters, and no setting asks for others."""
    details = details_of(adata).annotation
    given = asked.model_dump(
        include={"embedding", "n_components", "n_clusters", "max_cells"}, exclude_unset=True
    )
    given |= data.model_dump(include={"use_rep", "n_dims"}, exclude_none=True)
    given |= {} if seed is None else {"seed": seed}
    return keys.CLUSTER in adata.obs and all(
        value in ("auto", details.get(key, value)) for key, value in given.items()
    )


def add_clusters(adata: ad.AnnData, settings: AnnotateSettings, data: DataSettings, seed: int) -> None:
    """Writes the clusters, their embedding and their markers, and removes earlier branches."""
    coordinates = coordinates_of(adata, str(data.use_rep), data.n_dims)
    clusters = find_clusters(coordinates, settings, seed)
    adata.obs = adata.obs.drop(columns=list(_LEVELS), errors="ignore")
    names = pd.Index([str(number) for number in range(clusters.codes.max() + 1)], dtype=object)
    adata.obs[keys.CLUSTER] = pd.Categorical.from_codes(clusters.codes, names)
    details: dict[str, Any] = settings.model_dump(exclude={"map"}) | {"embedding": clusters.method}
    details |= {"seed": seed, "use_rep": data.use_rep, "n_dims": coordinates.shape[1]}
    add_details(adata, annotation=details | {"fingerprint": clusters.fingerprint})
    view = np.full((adata.n_obs, clusters.embedding[:, :2].shape[1]), np.nan, np.float32)
    view[clusters.rows] = clusters.embedding[:, :2]
    adata.obsm[keys.CLUSTER_EMBEDDING] = view
    adata.uns.pop(keys.MARKERS, None)
    if (markers := marker_genes(adata, pd.Categorical(adata.obs[keys.CLUSTER]), seed)) is not None:
        adata.uns[keys.MARKERS] = markers.set_axis(markers.index.astype(str))


def add_branches(adata: ad.AnnData, lineages: LineageMap) -> None:
    """Writes obs["gsb_subbranch"] and obs["gsb_branch"]. Cells without labels take the branches."""
    details, clusters = details_of(adata).annotation, pd.Categorical(adata.obs[keys.CLUSTER])
    names = [str(name) for name in clusters.categories]
    lineages.check_against(names, details.get("fingerprint"))
    subbranches = [lineages.subbranch_of.get(name) for name in names]
    branches = [lineages.branch_of.get(name or "") for name in subbranches]
    for key, values, order in (
        (keys.SUBBRANCH, subbranches, lineages.subbranch_of.values()),
        (keys.BRANCH, branches, lineages.branch_of.values()),
    ):
        categories = pd.Index(list(dict.fromkeys(order)), dtype=object)
        recode = np.append(categories.get_indexer(pd.Index(values, dtype=object)), -1)
        adata.obs[key] = pd.Categorical.from_codes(
            recode[clusters.codes], categories
        ).remove_unused_categories()
    add_details(
        adata, annotation=details | {"subbranches": lineages.subbranch_of, "branches": lineages.branch_of}
    )
    if details_of(adata).label_key not in adata.obs:
        add_details(adata, label_key=keys.BRANCH)
    logger.info(
        f"Later steps take their labels from {details_of(adata).label_key!r}, unless given "
        f"`label_key={keys.BRANCH!r}` or {keys.SUBBRANCH}."
    )

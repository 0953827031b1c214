"""Lineage annotation: clusters, and the sub-branches and branches that a map makes of them."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli import console
from gsbcli.config.inputs import DataSettings
from gsbcli.config.schema import Config
from gsbcli.io import keys
from gsbcli.io.cells import column_of, coordinates_of, data_settings
from gsbcli.io.h5ad import add_details, details_of, record_of, set_record
from gsbcli.io.record import make_record
from gsbcli.io.times import read_times
from gsbcli.preprocessing.annotation_clusters import NAMES, Clusters, find_clusters
from gsbcli.preprocessing.annotation_map import LineageMap

_LEVELS = (keys.CLUSTER, keys.SUBBRANCH, keys.BRANCH)
_TIME_SETTINGS = {"time_key", "time_map", "drop_times"}


def as_cells(adata: ad.AnnData, config: Config) -> tuple[ad.AnnData, DataSettings]:
    """Apply and record the flags for reading `adata`, so that later commands need not repeat them."""
    settings, record = data_settings(adata, config.data), record_of(adata)
    if settings.label_key and settings.label_key not in _LEVELS:
        column_of(adata.obs, settings.label_key, "--label-key")
    if record.get("kind") != "cells":
        record = make_record("cells", config, ["data"], use_rep=settings.use_rep, n_dims=settings.n_dims)
    if timing := settings.model_dump(mode="json", include=_TIME_SETTINGS, exclude_defaults=True):
        times = read_times(adata.obs, settings)
        adata.obs[keys.TIME] = times
        adata = adata[~np.isnan(times)].copy() if np.isnan(times).any() else adata
        record["settings"]["data"] |= timing
    set_record(adata, record)
    add_details(adata, label_key=settings.label_key)
    return adata, settings


def has_clusters(adata: ad.AnnData, config: Config) -> bool:
    """Whether the cells come with clusters, and no setting asks for others."""
    made, asked = details_of(adata).get("annotation", {}), config.annotate
    given = asked.model_dump(
        include={"embedding", "n_components", "n_clusters", "max_cells"}, exclude_unset=True
    )
    given |= config.data.model_dump(include={"use_rep", "n_dims"}, exclude_none=True)
    given |= config.model_dump(include={"seed"}, exclude_unset=True)
    return keys.CLUSTER in adata.obs and all(
        value in ("auto", made.get(key, value)) for key, value in given.items()
    )


def add_clusters(adata: ad.AnnData, settings: DataSettings, config: Config) -> Clusters:
    """Writes obs["gsb_cluster"], and removes the branches of earlier clusters."""
    coordinates = coordinates_of(adata, str(settings.use_rep), settings.n_dims)
    clusters = find_clusters(coordinates, config.annotate, config.seed)
    adata.obs = adata.obs.drop(columns=list(_LEVELS), errors="ignore")
    names = pd.Index([str(number) for number in range(clusters.codes.max() + 1)], dtype=object)
    adata.obs[keys.CLUSTER] = pd.Categorical.from_codes(clusters.codes, names)
    made: dict[str, Any] = config.annotate.model_dump(exclude={"map"}) | {"embedding": clusters.method}
    made |= {"seed": config.seed, "use_rep": settings.use_rep, "n_dims": coordinates.shape[1]}
    add_details(adata, annotation=made | {"fingerprint": clusters.fingerprint})
    return clusters


def add_branches(adata: ad.AnnData, lineages: LineageMap) -> None:
    """Writes obs["gsb_subbranch"] and obs["gsb_branch"]. Cells without labels take the branches."""
    made, clusters = details_of(adata).get("annotation", {}), pd.Categorical(adata.obs[keys.CLUSTER])
    names = [str(name) for name in clusters.categories]
    lineages.check_against(names, made.get("fingerprint"))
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
        adata, annotation=made | {"subbranches": lineages.subbranch_of, "branches": lineages.branch_of}
    )
    counts = adata.obs.groupby([keys.BRANCH, keys.SUBBRANCH], observed=True).size()
    source = f", from k-means on a {NAMES[made['embedding']]} embedding" if "embedding" in made else ""
    rows = [(*pair, count) for pair, count in counts.items()]
    console.table(f"Lineages{source}:", ("branch", "sub-branch", "cells"), rows)
    if details_of(adata).get("label_key") not in adata.obs:
        add_details(adata, label_key=keys.BRANCH)
    console.info(
        f"Later commands take their labels from {details_of(adata)['label_key']!r}, unless given "
        f"--label-key {keys.BRANCH} or {keys.SUBBRANCH}."
    )

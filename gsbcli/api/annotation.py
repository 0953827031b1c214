"""Labels for cells that have none."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from anndata import AnnData

from gsbcli.annotation import lineages
from gsbcli.annotation.lineage_map import read_map
from gsbcli.api.parameters import documented
from gsbcli.api.session import FilePath, session
from gsbcli.config.loading import ConfigSource
from gsbcli.data import keys
from gsbcli.io.artifacts.h5ad import in_memory
from gsbcli.log import logger


@documented
def annotate(
    cells: AnnData,
    *,
    embedding: str | None = None,
    n_clusters: int | None = None,
    lineage_map: FilePath | None = None,
    key_added: str | None = None,
    copy: bool = True,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    use_rep: str | None = None,
    n_dims: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Cluster the cells, and name the clusters as sub-branches and branches.

    Parameters
    ----------
    cells
        From `preprocess`, or any AnnData with an embedding.
    embedding
        What k-means clusters: "phate" or "diffmap" (default: "auto", PHATE where it is installed).
    n_clusters
        The k of k-means (default: 30).
    lineage_map
        A YAML file with `subbranches`, each a list of clusters, and `branches`, each a list of sub-branches.
        Clusters that the cells already have are kept (default: only cluster).
    key_added
        Also write the branches, or without a map the clusters, to this column of `cells.obs`
        (default: leave `cells` as it is).
    copy
        False works on `cells` itself, which spares the memory of a copy (default: True).
    {shared}

    Returns
    -------
    AnnData
        The cells with `obs["gsb_cluster"]`, and each cluster's marker genes in `uns["gsb_markers"]`.
        With a map they also have `obs["gsb_subbranch"]` and `obs["gsb_branch"]`.

    Examples
    --------
    >>> clustered = gsbcli.annotate(cells, embedding="diffmap", n_clusters=4)
    >>> list(clustered.obs["gsb_cluster"].cat.categories)
    ['0', '1', '2', '3']
    """
    with session(locals(), "annotate", "data") as settings:
        asked = settings.annotate
        names = read_map(Path(asked.map)) if asked.map else None
        adata, reading, kept = lineages.as_cells(
            in_memory(cells).copy() if copy else cells, settings.data, settings.seed
        )
        chosen_seed = settings.seed if "seed" in settings.model_fields_set else None
        if names and lineages.has_clusters(adata, asked, settings.data, chosen_seed):
            logger.info("Using the clusters that the cells already have.")
        else:
            lineages.add_clusters(adata, asked, reading, settings.seed)
        if names:
            lineages.add_branches(adata, names)
        if key_added:
            labels = adata.obs[keys.BRANCH if names else keys.CLUSTER].array
            cells.obs[key_added] = labels.take(np.where(kept, np.cumsum(kept) - 1, -1), allow_fill=True)
        return adata

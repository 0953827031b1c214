"""What tells each cluster apart: its marker genes, and a line that describes it."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.neighbours import subsample
from gsbcli.preprocessing.content import log_normalised

_CELLS_IN_ALL, _LEAST_EACH = 30_000, 50
_GENES, _GENES_IN_A_LINE = 25, 6
_COLUMNS = {
    "group": "cluster",
    "names": "gene",
    "scores": "score",
    "logfoldchanges": "log2_fold_change",
    "pvals_adj": "q_value",
}


def marker_genes(adata: ad.AnnData, clusters: pd.Categorical, seed: int) -> pd.DataFrame | None:
    """Each cluster's top genes against all other cells, by scanpy's t-test. None without genes."""
    if adata.X is None or not adata.n_vars:
        return None
    import scanpy as sc

    rng = np.random.default_rng(seed)
    share = min(1, _CELLS_IN_ALL / adata.n_obs)
    members = [np.flatnonzero(clusters == name) for name in clusters.categories]
    kept = [own[subsample(len(own), max(_LEAST_EACH, round(share * len(own))), rng)] for own in members]
    rows = np.sort(np.concatenate(kept))
    # Genes go by number here, since their names may repeat.
    matrix = adata.X[rows]
    matrix = matrix.compute() if hasattr(matrix, "compute") else matrix  # streamed cells are lazy
    few = ad.AnnData(matrix, uns={key: {} for key in adata.uns if key == keys.PREPROCESSING})
    few = ad.AnnData(log_normalised(few), obs={keys.CLUSTER: clusters[rows]})
    testable = [name for name, own in zip(clusters.categories, members, strict=True) if len(own) > 1]
    if not testable:
        return None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        sc.tl.rank_genes_groups(
            few, keys.CLUSTER, groups=testable, method="t-test_overestim_var", n_genes=min(_GENES, few.n_vars)
        )
    tables = [sc.get.rank_genes_groups_df(few, name).assign(group=name) for name in testable]
    table = pd.concat(tables, ignore_index=True)[list(_COLUMNS)].rename(columns=_COLUMNS)
    table["gene"] = adata.var_names[table["gene"].astype(int)]
    return table[table["score"] > 0]


def describe_clusters(
    obs: pd.DataFrame, markers: pd.DataFrame | None, label_key: str | None
) -> dict[str, str]:
    lines = {}
    for name, cells in obs.groupby(keys.CLUSTER, observed=True):
        words = [f"{len(cells):,} cell{'s' * (len(cells) > 1)}"]
        if keys.TIME in cells:
            words.append(f"median time {cells[keys.TIME].astype(float).median():g}")
        if label_key and cells[label_key].notna().any():
            counts = cells[label_key].value_counts()
            words.append(f"{counts.iloc[0] / len(cells):.0%} {counts.index[0]}")
        if markers is not None:
            words.append(", ".join(markers.loc[markers["cluster"] == name, "gene"][:_GENES_IN_A_LINE]))
        lines[str(name)] = "; ".join(filter(None, words))
    return lines

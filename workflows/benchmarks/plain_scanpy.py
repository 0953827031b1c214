"""The steps of `gsb preprocess` as a plain scanpy script, for timing: plain_scanpy.py IN.h5ad OUT.h5ad

IN holds raw counts and a `day` column.
"""

import sys

import numpy as np
import scanpy as sc

MADS = 3.5 * 1.4826


def middle_and_reach(values, days):
    middle = values.groupby(days).transform("median")
    return middle, MADS * (values - middle).abs().groupby(days).transform("median")


def main(source, target):
    adata = sc.read_h5ad(source)
    adata.var["mt"] = adata.var_names.str.upper().str.startswith("MT-")
    sc.pp.calculate_qc_metrics(adata, qc_vars=["mt"], percent_top=None, log1p=False, inplace=True)
    obs = adata.obs
    middle, reach = middle_and_reach(obs["pct_counts_mt"], obs["day"])
    keep = obs["pct_counts_mt"] <= np.maximum(middle + reach, 10)
    for measure in ("total_counts", "n_genes_by_counts"):
        logged = np.log(obs[measure])
        middle, reach = middle_and_reach(logged, obs["day"])
        keep &= logged >= middle - np.maximum(reach, np.log(2))
    adata = adata[keep].copy()
    sc.pp.filter_genes(adata, min_cells=3)
    adata.layers["counts"] = adata.X.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    if adata.n_vars > 4000:
        sc.pp.highly_variable_genes(adata, flavor="cell_ranger", n_top_genes=4000)
    sc.pp.pca(adata, n_comps=30)
    adata.write_h5ad(target)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])

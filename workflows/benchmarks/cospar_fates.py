"""Fates by CoSpar, which needs an older anndata and so has an environment of its own.

    python cospar_fates.py CELLS.csv FATES.csv

CELLS has the columns time, cell_type and clone, and then the coordinates.
"""

import sys
import tempfile

import anndata as ad
import cospar
import pandas as pd
from scipy import sparse


def main(source, target):
    table = pd.read_csv(source, index_col=0)
    coordinates, times = table.iloc[:, 3:].to_numpy(), table["time"].astype(str).to_numpy()
    clones = sparse.csr_matrix(pd.get_dummies(table["clone"]).to_numpy(float))
    # With so few columns, scanpy finds neighbours in X and not in X_pca.
    cells = ad.AnnData(sparse.csr_matrix(coordinates), pd.DataFrame(index=table.index))
    with tempfile.TemporaryDirectory() as folder:
        cospar.settings.data_path = cospar.settings.figure_path = folder
        cells = cospar.pp.initialize_adata_object(
            cells,
            time_info=times,
            X_clone=clones,
            X_pca=coordinates,
            X_emb=coordinates[:, :2],
            state_info=table["cell_type"].to_numpy(str),
            data_des="benchmark",
        )
        order = [str(time) for time in sorted(table["time"].unique())]
        mapped = cospar.tmap.infer_Tmap_from_multitime_clones(
            cells, clonal_time_points=order[:-1], later_time_point=order[-1], extend_Tmap_space=True
        )
    plan, labels = mapped.uns["transition_map"], mapped.obs["state_info"].iloc[mapped.uns["Tmap_cell_id_t2"]]
    shares = pd.get_dummies(labels, dtype=float)
    fates = pd.DataFrame(
        plan @ shares.to_numpy(), mapped.obs_names[mapped.uns["Tmap_cell_id_t1"]], shares.columns
    )
    fates.div(fates.sum(axis=1), axis=0).dropna().to_csv(target)


if __name__ == "__main__":
    main(*sys.argv[1:])

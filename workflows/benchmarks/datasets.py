"""The real data sets of the benchmarks, found through GSB_TEST_DATA."""

from dataclasses import dataclass

import anndata as ad
import numpy as np

import gsbcli
from workflows.tables import real_data


@dataclass(frozen=True)
class Dataset:
    file: str
    time_key: str
    rep: str
    n_dims: int

    @property
    def path(self):
        return real_data(self.file)

    @property
    def flags(self):
        return ["--time-key", self.time_key, "--use-rep", self.rep, "--n-dims", self.n_dims]

    @property
    def arguments(self):
        return {"time_key": self.time_key, "use_rep": self.rep, "n_dims": self.n_dims}

    def read(self):
        """Raw counts go through the default preprocessing."""
        adata = ad.read_h5ad(self.path)
        if self.rep not in adata.obsm:
            adata = gsbcli.preprocess(adata, time_key=self.time_key, config={"quiet": True})
        return adata

    def arrays(self, adata):
        return np.asarray(adata.obsm[self.rep], float)[:, : self.n_dims], adata.obs[self.time_key].to_numpy(
            float
        )


DATASETS = {
    "embryoid-5": Dataset("embryoid_body.h5ad", "time", "X_white5", 5),
    "embryoid-30": Dataset("embryoid_body.h5ad", "time", "X_pca", 30),
    "cite-50": Dataset("cite.h5ad", "day", "X_pca", 50),
    "klein-30": Dataset("klein.h5ad", "day", "X_pca", 30),
}

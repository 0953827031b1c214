"""The real data sets of the benchmarks, found through GSB_TEST_DATA."""

from collections.abc import Callable
from dataclasses import dataclass

import anndata as ad
import numpy as np
import pandas as pd

import gsbcli
from workflows.benchmarks import lineages
from workflows.tables import QUIET, real_data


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
        """Genes go through the default preprocessing."""
        adata = ad.read_h5ad(self.path)
        if self.rep not in adata.obsm:
            adata = gsbcli.preprocess(adata, time_key=self.time_key, config=QUIET)
        return adata

    def arrays(self, adata):
        return np.asarray(adata.obsm[self.rep], float)[:, : self.n_dims], adata.obs[self.time_key].to_numpy(
            float
        )


@dataclass(frozen=True)
class MadeDataset(Dataset):
    make: Callable[[], ad.AnnData]

    def read(self):
        return self.make()


def _shalek():
    cells = gsbcli.preprocess(ad.read_h5ad(real_data("shalek.h5ad")), time_key="time", config=QUIET)
    return cells[cells.obs["stimulus"] == "LPS"].copy()


def _two_arcs(n_cells=600, n_dims=10):
    """Two branches that turn opposite ways, by half a circle over five snapshots. Their mean is straight."""
    rng, times = np.random.default_rng(0), np.repeat(np.arange(5.0), n_cells)
    angles = np.pi * (times + rng.normal(0, 0.45, len(times))) / 4
    points = rng.normal(0, 0.4, (len(times), n_dims))
    points[:, :2] += 6 * np.column_stack([np.cos(angles), rng.choice([-1, 1], len(times)) * np.sin(angles)])
    return ad.AnnData(obs=pd.DataFrame({"gsb_time": times}).rename(index=str), obsm={"X_pca": points})


DATASETS = {
    "embryoid-5": Dataset("embryoid_body.h5ad", "time", "X_white5", 5),
    "embryoid-30": Dataset("embryoid_body.h5ad", "time", "X_pca", 30),
    "cite-50": Dataset("cite.h5ad", "day", "X_pca", 50),
    "klein-30": Dataset("klein.h5ad", "day", "X_pca", 30),
}
OTHER_DATASETS = {
    "worm": MadeDataset("", "gsb_time", "X_pca", 30, lambda: lineages.worm().cells),
    "shalek, LPS": MadeDataset("", "gsb_time", "X_pca", 30, _shalek),
    "LARRY": Dataset("larry_spring.h5ad", "day", "X_spring", 2),
    "two arcs": MadeDataset("", "gsb_time", "X_pca", 10, _two_arcs),
}

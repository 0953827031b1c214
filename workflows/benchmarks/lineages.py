"""Time courses whose true fates are known in part, and a score for each."""

from dataclasses import dataclass
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd

import gsbcli
from workflows.tables import QUIET, ROOT, real_data

WORM_TERMINAL = ("ADL", "ASG", "AWA", "AWB", "AWC", "AWC_ON")
_WORM_DESCENDANTS = {
    "ADL_parent": ("ADL",),
    "Neuroblast_ASG_AWA": ("ASG", "AWA"),
    "ASG_AWA": ("ASG", "AWA"),
    "AWC": ("AWC", "AWC_ON"),
}


@dataclass(frozen=True)
class Course:
    """`cells` has gsb_time and cell_type. Fates are frames with a row for each cell before the last time."""

    cells: ad.AnnData
    rep: str

    @property
    def obs(self):
        return self.cells.obs

    def gsb(self, **arguments):
        fates = gsbcli.fates(
            self.cells, start="all", label_key="cell_type", use_rep=self.rep, config=QUIET, **arguments
        )
        return fates.obsm["gsb_fates"]


@cache
def worm():
    settings = ROOT / "sample_configs" / "worm.yaml"
    cells = gsbcli.preprocess(ad.read_h5ad(real_data("worm.h5ad")), config=settings)
    return Course(cells[cells.obs["embryo_time_bin"] != "> 650"].copy(), "X_pca")


@cache
def larry():
    cells = ad.read_h5ad(real_data("larry_spring.h5ad"))
    cells.obs["gsb_time"] = cells.obs["day"]
    return Course(cells, "X_spring")


@cache
def branching():
    cells = gsbcli.preprocess(
        gsbcli.datasets.branching(), time_key="day", label_key="cell_type", config=QUIET
    )
    return Course(cells, "X_pca")


def own_lineage(fates):
    """The worm's mean probability on the types that a cell can become."""
    labels = worm().obs.loc[fates.index, "cell_type"].dropna().astype(str)
    allowed = [fates.columns.isin(_WORM_DESCENDANTS.get(label, (label,))) for label in labels]
    return float((fates.loc[labels.index].to_numpy() * allowed).sum(axis=1).mean())


def skill(fates, day, scored=None):
    """On LARRY: 1 − the squared error against the clone's shares at day 6 ÷ that of day 6's composition."""
    obs = larry().obs
    last = obs[obs["day"] == 6]
    sisters = pd.crosstab(last["clone"], last["cell_type"], normalize="index")
    clones = obs.loc[obs["day"] == day, "clone"]
    clones = clones[clones.isin(sisters.index) & (scored is None or clones.isin(scored))]
    truth, composition = sisters.loc[clones].to_numpy(), last["cell_type"].value_counts(normalize=True)
    found = fates.loc[clones.index].reindex(columns=sisters.columns, fill_value=0).to_numpy()
    return float(
        1 - np.square(found - truth).sum() / np.square(composition[sisters.columns].to_numpy() - truth).sum()
    )


def true_fate_error(fates):
    """On the simulation: the mean total variation from each cell's true probabilities."""
    truth = branching().cells.obsm["true_fates"].loc[fates.index]
    return float(fates.sub(truth, fill_value=0).abs().sum(axis=1).mean() / 2)

"""Time courses whose true fates are known in part, and a score for each."""

from dataclasses import dataclass
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
import yaml

import gsbcli
from workflows.tables import QUIET, ROOT, real_data

_WORM_PROGENITORS = ("ADL_parent", "Neuroblast_ASG_AWA", "ASG_AWA")


@dataclass(frozen=True)
class Course:
    """`cells` has gsb_time and cell_type. Fates are frames with a row for each cell before the last time."""

    cells: ad.AnnData
    rep: str
    name: str = ""  # in can_become.yaml

    @property
    def obs(self):
        return self.cells.obs

    def gsb(self, **arguments):
        fates = gsbcli.fates(
            self.cells, start="all", label_key="cell_type", use_rep=self.rep, config=QUIET, **arguments
        )
        return fates.obsm["gsb_fates"]

    def unchanged(self):
        """The control in which each cell keeps its label."""
        early = self.obs[self.obs["gsb_time"] < self.obs["gsb_time"].max()]
        return pd.get_dummies(early["cell_type"].astype(object), dtype=float)

    def possible(self, fates):
        """The mean probability on the types that a cell can become, which include its own."""
        known = yaml.safe_load(real_data("can_become.yaml").read_text())[self.name]
        labels = self.obs.loc[fates.index, "cell_type"].dropna().astype(str)
        allowed = {label: fates.columns.isin([label, *known.get(label, [])]) for label in labels.unique()}
        return float((fates.loc[labels.index].to_numpy() * np.stack(labels.map(allowed))).sum(axis=1).mean())


@cache
def worm():
    settings = ROOT / "sample_configs" / "worm.yaml"
    cells = gsbcli.preprocess(ad.read_h5ad(real_data("worm.h5ad")), config=settings)
    return Course(cells[cells.obs["embryo_time_bin"] != "> 650"].copy(), "X_pca", "worm")


def _as_given(name, time_key="time", rep="X_pca"):
    cells = ad.read_h5ad(real_data(f"{name}.h5ad"))
    cells.obs["gsb_time"] = cells.obs[time_key].astype(float)
    return Course(cells, rep, name)


@cache
def liver():
    return _as_given("liver")


@cache
def guo():
    return _as_given("guo")


@cache
def spinal_injury():
    return _as_given("spinal_injury")


@cache
def gastrulation():
    return _as_given("gastrulation_blood")


@cache
def larry():
    return _as_given("larry_spring", "day", "X_spring")


@cache
def branching():
    cells = gsbcli.preprocess(
        gsbcli.datasets.branching(), time_key="day", label_key="cell_type", config=QUIET
    )
    return Course(cells, "X_pca")


def worm_progenitors(fates):
    """Their mean probability on the neurons that they make."""
    progenitors = worm().obs.loc[fates.index, "cell_type"].isin(_WORM_PROGENITORS)
    return worm().possible(fates[progenitors].drop(columns=list(_WORM_PROGENITORS), errors="ignore"))


def early_blood(fates):
    """The mean probability that haemogenic cells up to day 7.25 become erythroid, as most of them do."""
    obs = gastrulation().obs.loc[fates.index]
    return float(fates.loc[(obs["cell_type"] == "Haem") & (obs["gsb_time"] <= 7.25), "Ery"].mean())


def skill(fates, day, scored=None):
    """On LARRY: 1 − the squared error against the clone's shares at day 6 ÷ that of day 6's composition.

    Only undifferentiated cells count at day 4, since a neutrophil stays one, whatever its sisters became.
    """
    obs = larry().obs
    last = obs[obs["day"] == 6]
    sisters = pd.crosstab(last["clone"], last["cell_type"], normalize="index")
    clones = obs.loc[(obs["day"] == day) & ((obs["cell_type"] == "Undifferentiated") | (day == 2)), "clone"]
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

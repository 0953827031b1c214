"""Fates and drivers where the true lineages are known. docs/benchmarks.md has the figures and the peers."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import yaml

import gsbcli

pytestmark = pytest.mark.filterwarnings("ignore::gsbcli.GsbWarning", "ignore::anndata.OldFormatWarning")
NEURONS = ["ADL", "ASG", "AWA", "AWB", "AWC", "AWC_ON"]
DESCENDANTS = {"ADL_parent": ["ADL"], "AWC": ["AWC", "AWC_ON"]} | dict.fromkeys(
    ["Neuroblast_ASG_AWA", "ASG_AWA"], ("ASG", "AWA")
)


@pytest.fixture(scope="module")
def worm(real_data):
    settings = Path(__file__).parents[3] / "sample_configs" / "worm.yaml"
    return gsbcli.preprocess(real_data / "worm.h5ad", config=settings)


@pytest.mark.parametrize(("terminal", "least"), [(None, 0.88), (NEURONS, 0.9)])
def test_the_worms_cells_keep_to_their_lineage(worm, terminal, least):
    fates = gsbcli.fates(worm, start="all", to=615, terminal=terminal)
    table = fates.obsm["gsb_fates"]
    allowed = [table.columns.isin(DESCENDANTS.get(label, [label])) for label in fates.obs["gsb_label"]]
    assert (table.to_numpy() * allowed).sum(axis=1).mean() > least


@pytest.mark.parametrize(
    ("name", "least"), [("liver", 0.95), ("guo", 0.99), ("spinal_injury", 0.88), ("gastrulation_blood", 0.98)]
)
def test_cells_of_other_tissues_become_what_they_can(real_data, name, least):
    known = yaml.safe_load((real_data / "can_become.yaml").read_text())[name]
    cells = ad.read_h5ad(real_data / f"{name}.h5ad")
    fates = gsbcli.fates(cells, start="all", time_key="time", label_key="cell_type")
    table, obs = fates.obsm["gsb_fates"], fates.obs
    allowed = {
        label: table.columns.isin([label, *known.get(label, [])]) for label in obs["gsb_label"].unique()
    }
    assert (table.to_numpy() * [allowed[label] for label in obs["gsb_label"]]).sum(axis=1).mean() > least
    if name == "gastrulation_blood":
        assert table.loc[(obs["gsb_label"] == "Haem") & (obs["gsb_time"] <= 7.25), "Ery"].mean() > 0.6


def test_a_neuron_that_the_last_snapshot_missed_stays_a_fate_and_is_pointed_out(worm):
    with pytest.warns(gsbcli.GsbWarning, match="'AWB' is 17% of the cells at time 615 and absent at 685"):
        fates = gsbcli.fates(worm, start="all")
    assert fates.obsm["gsb_fates"].loc[fates.obs["gsb_label"] == "AWB", "AWB"].mean() > 0.95


def test_the_worms_known_regulators_lead(worm):
    drivers = gsbcli.drivers(gsbcli.fates(worm, start="all", to=615), worm).set_index(["fate", "gene"])
    known = [("ADL", "hlh-4"), ("AWA", "odr-7"), ("AWB", "lim-4"), ("AWC", "ceh-36")]
    assert drivers.loc[known, "rank"].max() <= 3


def test_fates_predict_larrys_clones_and_half_of_the_clones_help(real_data):
    cells = ad.read_h5ad(real_data / "larry_spring.h5ad")
    obs, last = cells.obs, cells.obs[cells.obs["day"] == 6]
    sisters = pd.crosstab(last["clone"], last["cell_type"], normalize="index")
    obs["given"] = obs["clone"].where(obs["clone"].cat.codes % 2 == 0)
    for clone_key, targets in ((None, {2: 0.07, 4: 0.22}), ("given", {2: 0.15, 4: 0.35})):
        keys = {"time_key": "day", "label_key": "cell_type", "use_rep": "X_spring", "clone_key": clone_key}
        fates = gsbcli.fates(cells, start="all", **keys).obsm["gsb_fates"][sisters.columns]
        for day, target in targets.items():
            scored = obs[(obs["day"] == day) & obs["given"].isna() & obs["clone"].isin(sisters.index)]
            # A neutrophil stays one, whatever its sisters became.
            scored = scored[(scored["cell_type"] == "Undifferentiated") | (day == 2)]
            truth = sisters.loc[scored["clone"]].to_numpy()
            control = last["cell_type"].value_counts(normalize=True)[sisters.columns].to_numpy()
            assert (
                1
                - np.square(fates.loc[scored.index].to_numpy() - truth).sum()
                / np.square(control - truth).sum()
                > target
            )


def test_shuffled_fates_have_no_drivers_however_rare(real_data):
    cells = ad.read_h5ad(real_data / "larry.h5ad")
    fates = gsbcli.fates(cells, start="all", time_key="time_info", label_key="state_info")
    table, rng, found = fates.obsm["gsb_fates"].copy(), np.random.default_rng(0), []
    assert (gsbcli.drivers(fates, cells)["q_value"] < 0.05).any()
    for _ in range(5):
        order = (
            table.assign(row=np.arange(len(table)))
            .groupby(fates.obs["gsb_time"])["row"]
            .transform(rng.permutation)
        )
        fates.obsm["gsb_fates"] = table.iloc[order].set_axis(table.index)
        found += list(gsbcli.drivers(fates, cells).groupby("fate")["q_value"].min() < 0.05)
    assert np.mean(found) <= 0.1

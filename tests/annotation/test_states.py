"""Cells without labels get states, and labels that gsb made are kept."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.annotation.states import find_states

RUN = ("--time-key", "day", "--n-components", 5, "--trainer", "none", "--no-validation")


@pytest.fixture(scope="module")
def counts():
    return gsbcli.datasets.branching(n_cells=400, n_genes=60)


def test_states_are_the_clouds_in_the_order_of_time_and_named_by_their_own_genes():
    rng, cloud = np.random.default_rng(0), np.repeat([3, 1, 0, 2, 4], 60)
    levels = np.hstack([4 * np.eye(5)[cloud], 9 * (cloud[:, None] == 0)]) + rng.random((300, 6))
    genes = pd.DataFrame(index=["a", "b", "c", "d,x", "e", "mt-Co1"])
    cells = ad.AnnData(levels, var=genes, uns={"gsb_preprocessing": {}})
    states = find_states(cells, levels[:, :5], np.array([0.0, 1, 1, 2, 2])[cloud], seed=0)
    assert list(states) == list(np.array(["a+", "b+", "c+", "d_x+", "e+"])[cloud])
    assert states.categories[0] == "a+" and set(states.categories[3:]) == {"d_x+", "e+"}


def test_a_run_without_labels_goes_on_to_the_graph_fates_and_drivers(gsb, counts, saved, tmp_path):
    outcome = gsb("run", saved(counts), *RUN, "-o", tmp_path / "r")
    assert "cell states" in outcome.err and "such as 'cell_type'" in outcome.err
    states = ad.read_h5ad(tmp_path / "r" / "cells.h5ad").obs["gsb_cell_state"].cat.categories
    assert set(gsbcli.load(tmp_path / "r" / "lineage.yaml")["n_cells"]) == set(states)
    assert set(pd.read_csv(tmp_path / "r" / "drivers.csv")["fate"]) <= set(states)


def test_qpcr_cycles_without_labels_need_no_flag(gsb, real_data, tmp_path):
    said = gsb("run", real_data / "bargaje.h5ad", "--time-key", "time", *RUN[4:], "-o", tmp_path).err
    assert "log-normalised" in said and (tmp_path / "drivers.csv").exists()
    edges = gsbcli.load(tmp_path / "lineage.yaml")["edges"]
    assert any("SOX17" in edge["from"] and "HNFA4" in edge["to"] for edge in edges)  # the endoderm


@pytest.mark.filterwarnings("ignore:Some fates hang")
def test_labels_that_gsb_made_or_recorded_are_kept(counts):
    def label_key(cells, **how):
        return gsbcli.fates(gsbcli.preprocess(cells, **how), proportions="loose").obs["gsb_label"]

    labelled = gsbcli.preprocess(counts, time_key="day", label_key="cell_type")
    assert set(label_key(labelled)) == {"progenitor"}
    clustered = gsbcli.annotate(gsbcli.preprocess(counts, time_key="day"), embedding="diffmap", n_clusters=4)
    assert set(label_key(clustered, find_states=True)) <= set("0123")

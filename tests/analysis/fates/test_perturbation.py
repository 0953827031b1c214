"""Perturbations, against the simulation's true drivers."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli

BRANCHES = ["muscle", "neuron", "skin"]


@pytest.fixture(scope="module")
def cells(branching):
    return ad.read_h5ad(branching / "cells.h5ad")


@pytest.mark.parametrize("how", [(), ("--samples", 10)])
def test_raising_a_branchs_drivers_raises_its_share_and_other_genes_do_not(
    gsb, branching, cells, tmp_path, how
):
    changes = {}
    for kind in ("skin", "none"):
        genes = cells.var_names[cells.var["true_driver"] == kind][-6:]
        flags = [part for gene in genes for part in ("--set", f"{gene}={2 if kind == 'skin' else 0}")]
        outcome = gsb("perturb", branching / "model.h5ad", *flags, *how, "-o", tmp_path / "e.csv")
        changes[kind] = pd.read_csv(tmp_path / "e.csv").set_index("fate")
    assert "not causal" in outcome.err
    assert changes["skin"].loc["skin", "change_low"] > 0.1 and changes["none"]["change"].abs().max() < 0.03
    pd.testing.assert_series_equal(changes["skin"]["unperturbed"], changes["none"]["unperturbed"])
    # Pairing leaves far less than the 0.012 by which two free runs of this size would differ.
    assert (changes["none"]["change_high"] - changes["none"]["change"]).max() < 0.012


def test_the_unperturbed_shares_are_those_of_the_fates(cells):
    how = {
        "start": 2,
        "start_labels": "progenitor",
        "terminal": "skin",
        "fate_noise": 1,
        "proportions": "loose",
    }
    effects = gsbcli.perturb(cells, {cells.var_names[20]: 1}, **how)
    np.testing.assert_allclose(effects["unperturbed"], gsbcli.fates(cells, **how).obsm["gsb_fates"].mean())


def test_a_cell_that_is_moved_among_another_label_takes_its_fate(cells):
    levels = dict.fromkeys(cells.var_names[cells.var["true_driver"] == "skin"], 2)
    levels |= dict.fromkeys(cells.var_names[cells.var["true_driver"] == "muscle"], -1)
    effects = gsbcli.perturb(cells, levels, start=4, start_labels="muscle").set_index("fate")
    assert effects.loc["skin", "unperturbed"] < 0.05 and effects.loc["skin", "perturbed"] > 0.9

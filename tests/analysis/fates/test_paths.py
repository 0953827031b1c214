"""Fates from simulated paths, against known answers."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsbcli

BRANCHES = ["muscle", "neuron", "skin"]


@pytest.fixture(scope="module")
def cells(branching):
    return ad.read_h5ad(branching / "cells.h5ad")


@pytest.fixture(scope="module")
def line(course):
    """Gaussian cells on a line, labelled by their side, so that fates have a closed form."""
    x = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    cells = course({0: x, 1: x}, side=np.where(np.vstack([x, x])[:, 0] > 0, "<b>T & NK</b>", "=1+1"))
    return gsbcli.fit(cells, label_key="side", trainer="none", noise=1)


def test_fates_of_uncommitted_cells_correlate_with_the_true_ones(branching, cells):
    found = gsbcli.fates(
        gsbcli.load(branching / "model.h5ad"),
        start="all",
        start_labels="progenitor",
        start_cells=cells.obs_names[::3],
        samples=20,
    )
    truth, shares = cells[found.obs_names].obsm["true_fates"], found.obsm["gsb_fates"]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert min(shares[branch].corr(truth[branch]) for branch in BRANCHES) >= 0.8


def test_fates_and_origins_match_the_closed_form_within_their_errors(line):
    gain, names = (5**0.5 - 1) / 2, list(line.obs_names)
    for start, end, chosen in ((0, 1, names[400:1600:4]), (1, 0, names[2400:3600:4])):
        found = gsbcli.fates(line, start=start, to=end, start_cells=chosen, samples=200)
        truth = stats.norm.cdf(found.obsm["X_pca"][:, 0] * gain**0.5)
        z = (found.obsm["gsb_fates"].iloc[:, 0] - truth) / found.obsm["gsb_fates_error"].iloc[:, 0]
        assert abs(z.mean()) < 0.25 and z.std() == pytest.approx(1, abs=0.15)
        np.testing.assert_allclose(found.obs["gsb_entropy"], stats.entropy(found.obsm["gsb_fates"], axis=1))
        stay = found.uns["gsb_transitions"].query("from_label == to_label")
        np.testing.assert_allclose(stay["probability"], 0.5 + np.arcsin(gain) / np.pi, atol=0.025)
        assert set(stay["start"]) == {start}


def test_labels_stay_text_and_the_noise_is_named(gsb, saved, line, tmp_path):
    outcome = gsb("fates", saved(line), "--samples", 10, "--sensitivity", "-o", tmp_path / "f.h5ad")
    assert "assume noise 1" in outcome.err and "<b>T & NK</b>" in outcome.err
    assert set(pd.read_csv(tmp_path / "f_transitions.csv")["to_label"]) == {"<b>T & NK</b>", "'=1+1"}
    found = ad.read_h5ad(tmp_path / "f.h5ad")
    assert set(found.obs["gsb_fate"]) == {"<b>T & NK</b>", "=1+1"}
    keys = ("gsb_fates_lower_noise", "gsb_fates", "gsb_fates_higher_noise")
    lower, usual, higher = (found.obsm[key].max(axis=1).mean() for key in keys)
    assert lower > usual + 0.05 > higher + 0.1


def test_labels_that_hdf5_would_read_as_folders_all_keep_a_column(gsb, saved, course, tmp_path):
    points, names = np.random.default_rng(0).normal(size=(40, 2)), ["CD4", "CD4/CD8", "/", "_index"]
    model = gsbcli.fit(
        course({0: points, 1: points}, kind=np.resize(names, 80)), label_key="kind", trainer="none"
    )
    gsb("fates", saved(model), "-o", tmp_path / "f.h5ad")
    assert ad.read_h5ad(tmp_path / "f.h5ad").obsm["gsb_fates"].shape == (40, 4)

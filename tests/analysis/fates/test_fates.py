"""Fates, drivers and perturbations, against the simulation's true answers."""

import shutil

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsbcli

BRANCHES = ["muscle", "neuron", "skin"]


@pytest.fixture(scope="module")
def answers(gsb, branching, tmp_path_factory):
    folder = tmp_path_factory.mktemp("answers")
    gsb("fates", branching / "model.h5ad", "--samples", 50, "-o", folder / "fates.h5ad")
    gsb("drivers", folder / "fates.h5ad", "-o", folder / "drivers.csv")
    return folder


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
        gsbcli.load(branching / "model.h5ad"), start="all", start_labels="progenitor", samples=20
    )
    truth, shares = cells[found.obs_names].obsm["true_fates"], found.obsm["gsb_fates"]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert min(shares[branch].corr(truth[branch]) for branch in BRANCHES) >= 0.8


def test_fates_and_origins_match_the_closed_form_within_their_errors(line):
    gain, names = (5**0.5 - 1) / 2, list(line.obs_names)
    for start, end, chosen in ((0, 1, names[400:1600:4]), (1, 0, names[2400:3600:4])):
        found = gsbcli.fates(line, start=start, to=end, start_cells=chosen, samples=200)
        truth = stats.norm.cdf(found.obsm["X_pca"][:, 0] * gain**0.5)
        z = (found.obsm["gsb_fates"]["<b>T & NK</b>"] - truth) / found.obsm["gsb_fates_error"][
            "<b>T & NK</b>"
        ]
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


def test_most_top_drivers_are_true_ones(answers, cells):
    ranking = pd.read_csv(answers / "drivers.csv")
    for branch in BRANCHES:
        top = ranking[(ranking["fate"] == branch) & (ranking["rank"] <= 20)]
        assert (cells.var.loc[top["gene"], "true_driver"] == branch).mean() > 0.7
        assert (top["q_value"] < 0.05).all() and (top["q_value"] >= top["p_value"]).all()


def test_driver_statistics_are_those_of_a_plain_regression(answers, cells):
    fates, row = ad.read_h5ad(answers / "fates.h5ad"), pd.read_csv(answers / "drivers.csv").iloc[100]
    fit = stats.linregress(
        fates.obsm["gsb_fates"][row["fate"]], cells[fates.obs_names, row["gene"]].X.toarray().ravel()
    )
    np.testing.assert_allclose(
        row[["effect", "correlation", "p_value"]].astype(float),
        [fit.slope, fit.rvalue, fit.pvalue],
        rtol=1e-3,
    )


def test_a_gene_that_only_changes_with_time_is_no_driver(gsb, saved, answers, cells, tmp_path):
    fates = ad.read_h5ad(answers / "fates.h5ad")
    late = np.arange(fates.n_obs) % 2 == 1
    fates.obs["gsb_time"] = late.astype(float)
    fates.obsm["gsb_fates"]["muscle"] += late
    data = cells[fates.obs_names].copy()
    data.X = data.X.toarray()
    data.X[:, 20] = 3 * late + np.random.default_rng(0).random(len(late)) / 10
    gsb("drivers", saved(fates), "--data", saved(data), "-o", tmp_path / "d.csv")
    ranking = pd.read_csv(tmp_path / "d.csv").set_index(["fate", "gene"])
    assert abs(ranking.loc[("muscle", data.var_names[20]), "correlation"]) < 0.15


def test_trends_end_at_each_branchs_own_expression(answers, cells):
    trends = pd.read_csv(answers / "drivers_trends.csv").set_index(["fate", "gene"])
    for branch in BRANCHES:
        own = cells[
            (cells.obs["day"] == 7) & (cells.obs["cell_type"] == branch), cells.var["true_driver"] == branch
        ]
        found = trends.loc[branch].loc[own.var_names]
        np.testing.assert_allclose(found["time_7"], np.asarray(own.X.mean(axis=0)).ravel(), atol=0.25)
        assert (found["time_7"] > found["time_0"] + 0.3).all()


def test_raising_a_branchs_drivers_raises_its_share_and_other_genes_do_not(gsb, branching, cells, tmp_path):
    changes = {}
    for kind in ("skin", "none"):
        genes = cells.var_names[cells.var["true_driver"] == kind][-6:]
        flags = [part for gene in genes for part in ("--set", f"{gene}={2 if kind == 'skin' else 0}")]
        outcome = gsb("perturb", branching / "model.h5ad", *flags, "--samples", 10, "-o", tmp_path / "e.csv")
        changes[kind] = pd.read_csv(tmp_path / "e.csv").set_index("fate")
    assert "not causal" in outcome.err
    assert changes["skin"].loc["skin", "change_low"] > 0.1 and changes["none"]["change"].abs().max() < 0.03
    pd.testing.assert_series_equal(changes["skin"]["unperturbed"], changes["none"]["unperturbed"])
    # Shared random numbers leave far less than the 0.012 by which two free runs of this size would differ.
    assert (changes["none"]["change_high"] - changes["none"]["change"]).max() < 0.012


def test_the_cells_are_found_in_a_folder_that_has_moved(gsb, branching, tmp_path):
    (first := tmp_path / "first").mkdir()
    shutil.copy(branching / "cells.h5ad", first)
    gsb("fit", first / "cells.h5ad", "--trainer", "none", "--times", "4,7", "-o", first / "model.h5ad")
    gsb("fates", first / "model.h5ad", "--samples", 2, "-o", first / "fates.h5ad")
    moved = first.rename(tmp_path / "moved")
    gsb("drivers", moved / "fates.h5ad", "-o", tmp_path / "d.csv")
    (moved / "cells.h5ad").unlink()
    gsb.fails("drivers", moved / "fates.h5ad", "-o", tmp_path / "e.csv", says="--data")

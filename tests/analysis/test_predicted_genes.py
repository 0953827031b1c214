"""Predicted cells in the space of genes: moved counts, and the user's own PCA."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import stats

import gsbcli

READ = {"time_key": "day", "label_key": "cell_type", "trainer": "none"}


@pytest.fixture(scope="module")
def counts():
    return gsbcli.datasets.branching(1500)


@pytest.fixture(scope="module")
def cells(counts):
    return gsbcli.preprocess(counts, time_key="day", label_key="cell_type")


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def share_that_differs(first, second):
    p_values = stats.mannwhitneyu(dense(first), dense(second)).pvalue
    return np.mean(stats.false_discovery_control(np.nan_to_num(p_values, nan=1)) < 0.05)


def test_counts_look_like_the_observed_cells_where_decoding_does_not(gsb, branching, tmp_path):
    cells = ad.read_h5ad(branching / "cells.h5ad")
    observed = cells[cells.obs["gsb_time"] == 4]
    for flag in ("counts", "genes"):
        gsb(
            "predict",
            branching / "model.h5ad",
            "--from",
            2,
            "--to",
            4,
            f"--{flag}",
            "-o",
            tmp_path / f"{flag}.h5ad",
        )
    moved, decoded = (ad.read_h5ad(tmp_path / f"{flag}.h5ad") for flag in ("counts", "genes"))
    whole = moved.layers["counts"]
    assert list(moved.var_names) == list(cells.var_names)
    assert (whole.data == whole.data.round()).all()
    assert whole.min() == 0
    again = ad.AnnData(whole.astype("f4"))
    sc.pp.normalize_total(again, target_sum=cells.uns["gsb_projection"]["target_sum"])
    np.testing.assert_allclose(dense(moved.X), np.log1p(dense(again.X)), atol=1e-5)
    assert share_that_differs(moved.X, observed.X) <= 0.01
    assert share_that_differs(decoded.X, observed[:, decoded.var_names].X) > 0.1


def test_counts_are_moved_toward_the_predicted_point(cells):
    """Between two snapshots no real cell is at the point, so copies of the donors would miss it."""
    model = gsbcli.fit(cells, times=(0, 7), trainer="none")
    moved, decoded = (
        gsbcli.predict(model, to=2, counts=True, data=cells),
        gsbcli.predict(model, to=2, genes=True),
    )
    aim, reached = decoded.X.mean(axis=0), dense(moved[:, decoded.var_names].X).mean(axis=0)
    first = dense(cells[cells.obs["gsb_time"] == 0, decoded.var_names].X).mean(axis=0)
    assert np.linalg.norm(reached - aim) < 0.6 * np.linalg.norm(first - aim)


def test_arms_have_their_counts_in_one_file(cells):
    arms = cells.copy()
    arms.obs["arm"] = np.resize(["a", "b"], arms.n_obs)
    model = gsbcli.fit(arms, condition_key="arm", trainer="none")
    both, second = (gsbcli.predict(model, to=1, counts=True, data=arms, condition=one) for one in (None, "b"))
    assert (both[both.obs["gsb_condition"] == "b"].layers["counts"] != second.layers["counts"]).nnz == 0


def test_counts_that_cannot_be_made_are_refused(cells):
    model, smoothed = gsbcli.fit(cells, trainer="none"), cells.copy()
    del smoothed.layers["counts"]
    smoothed.X.data += np.random.default_rng(0).random(smoothed.X.nnz, "f4")
    for arguments, words in [
        ({}, "`data=`"),
        ({"data": smoothed}, "only log"),
        ({"genes": True}, "only one"),
    ]:
        with pytest.raises(gsbcli.UsageError, match=words):
            gsbcli.predict(model, counts=True, **arguments)


def by_scanpy(counts, recipe):
    """The user's cells, and their log expression."""
    own = counts.copy()
    if "layer" in recipe:
        own.layers["counts"] = own.X.copy()
    sc.pp.normalize_total(own, target_sum=1e4)
    sc.pp.log1p(own)
    logged = own.to_df()
    own.var["highly_variable"] = logged.var().rank(ascending=False) <= 80
    if "raw" in recipe:
        own.raw = own
        own = own[:, own.var["highly_variable"]].copy()
    if "scaled" in recipe:
        own.X = dense(own.X)
        sc.pp.scale(own, max_value=10)
    sc.pp.pca(own, 10, zero_center="uncentred" not in recipe, mask_var="highly_variable")
    return own, logged


@pytest.mark.parametrize("recipe", ["layer", "layer scaled", "raw scaled", "layer uncentred"])
def test_the_users_own_pca_leads_back_to_genes(counts, recipe):
    own, logged = by_scanpy(counts, recipe)
    model, first = gsbcli.fit(own, **READ), own.obs["day"] == 0
    decoded = gsbcli.predict(model, to=0, genes=True).to_df()
    # The second route: the least-squares fit of the expression on the coordinates.
    design = np.column_stack([own.obsm["X_pca"], np.ones(own.n_obs)])
    best = design @ np.linalg.lstsq(design, logged[decoded.columns], rcond=None)[0]
    assert decoded.shape[1] == 80
    assert np.abs(decoded.to_numpy() - best[first]).mean() < 0.05 * best.std()

    moved = gsbcli.predict(model, to=0, counts=True, data=own)
    assert moved.n_vars == counts.n_vars
    np.testing.assert_allclose(np.expm1(dense(moved.X)).sum(axis=1), 1e4, rtol=0.01)
    assert share_that_differs(moved.layers["counts"], counts[first].X) <= 0.01

    placed = gsbcli.predict(model, to=0, cells=ad.AnnData(counts[first].X, var=counts.var)).obsm["X_pca"]
    assert np.abs(placed - own.obsm["X_pca"][first]).mean() < 0.02 * own.obsm["X_pca"].std()


def test_a_perturbation_moves_cells_as_the_users_pca_would(gsb, saved, counts, tmp_path):
    own, _ = by_scanpy(counts, "raw scaled")
    muscle = own.to_df().groupby(own.obs["cell_type"], observed=True).mean().loc["muscle"].nlargest(12).index
    levels = own[own.obs["day"] == 2].to_df().assign(**dict.fromkeys(muscle, 3.0))
    changed = ad.AnnData(
        obsm={"X_pca": (levels.to_numpy() - own.X.mean(axis=0)) @ own.varm["PCs"]}, shape=(len(levels), 0)
    )
    model = gsbcli.fit(own, **READ)
    expected = gsbcli.fates(model, cells=changed, start=2).obsm["gsb_fates"].mean()

    gsb(
        "fit",
        saved(own),
        "--time-key",
        "day",
        "--label-key",
        "cell_type",
        "--trainer",
        "none",
        "-o",
        tmp_path / "m.h5ad",
    )
    genes = [word for gene in muscle for word in ("--set", f"{gene}=3")]
    gsb("perturb", tmp_path / "m.h5ad", "--from", 2, *genes, "-o", tmp_path / "effects.csv")
    effects = pd.read_csv(tmp_path / "effects.csv", index_col="fate")
    assert effects.loc["muscle", "change"] > 0.1
    assert effects.loc["muscle", "perturbed"] == pytest.approx(expected["muscle"], abs=0.04)


def test_preprocess_hands_on_the_loadings_of_a_pca_that_it_keeps(counts):
    own, _ = by_scanpy(counts, "raw scaled")
    kept = gsbcli.preprocess(own, time_key="day", use_rep="X_pca")
    assert set(gsbcli.predict(gsbcli.fit(kept, trainer="none"), genes=True).var_names) == set(own.var_names)


def test_loadings_of_another_pca_are_not_used(counts):
    own, _ = by_scanpy(counts, "layer")
    own.varm["PCs"] = own.varm["PCs"][::-1]
    with pytest.raises(gsbcli.UsageError, match="map between genes"):
        gsbcli.predict(gsbcli.fit(own, **READ), genes=True)


def test_a_pca_that_the_user_made_over_gsbs_own_replaces_its_map(cells):
    again = cells.copy()
    sc.pp.pca(again, 5, mask_var=np.arange(again.n_vars) < 40)
    assert gsbcli.predict(gsbcli.fit(again, trainer="none"), genes=True).n_vars == 40

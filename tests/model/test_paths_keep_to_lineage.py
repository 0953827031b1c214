"""Paths tell the story of the fates, on a tissue whose shares mislead a balanced coupling."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli

CENTRES = {"stem": (0, 0), "child": (3, 0), "resident": (3, 6), "visitor": (-30, 30)}
# The stem cells become children. The residents stay, but are hardly sampled at the end, when visitors come.
SIZES = [
    {"stem": 150, "resident": 150},
    {"stem": 75, "child": 75, "resident": 150},
    {"child": 220, "resident": 20, "visitor": 60},
]
EDGES = [("stem", "child")]
QUICK = {"quiet": True, "fit": {"matching": {"max_steps": 60}}}


@pytest.fixture(scope="module")
def tissue():
    rows = [(time, label) for time, sizes in enumerate(SIZES) for label, n in sizes.items() for _ in range(n)]
    obs = pd.DataFrame(rows, columns=["gsb_time", "kind"]).rename(index=lambda row: f"c{row}")
    points = np.array([CENTRES[label] for label in obs["kind"]])
    return ad.AnnData(obs=obs, obsm={"X_pca": points + np.random.default_rng(0).normal(0, 0.6, points.shape)})


@pytest.fixture(scope="module")
def model(tissue):
    return gsbcli.fit(tissue, label_key="kind", lineage=EDGES, config=QUICK)


def ends_by_start(paths, tissue):
    starts = tissue.obs.loc[paths.obs["gsb_source"], "kind"].to_numpy()
    return pd.crosstab(starts, paths.obs["gsb_label"].to_numpy(), normalize="index")


@pytest.mark.parametrize("deterministic", [False, True])
def test_paths_end_where_their_cell_can_go(tissue, model, deterministic):
    ends = ends_by_start(gsbcli.predict(model, to=2, deterministic=deterministic), tissue)
    assert ends.loc["resident", "resident"] > 0.97
    assert ends.loc["stem", "child"] > 0.9


def test_the_gaussian_bridge_alone_knows_no_lineage(tissue):
    with pytest.warns(gsbcli.GsbWarning, match="`lineage=` has no effect"):
        plain = gsbcli.fit(tissue, label_key="kind", lineage=EDGES, trainer="none")
    paths = gsbcli.predict(plain, to=2)
    assert ends_by_start(paths, tissue).loc["resident"].get("resident", 0) < 0.7
    assert (paths.obs["gsb_weight"] == 1).all()


def test_paths_run_backward_along_the_graph(tissue, model):
    origins = ends_by_start(gsbcli.predict(model, start=2, to=0), tissue)
    assert origins.loc["child", "stem"] > 0.95
    assert origins.loc["resident", "resident"] > 0.9


def test_weights_give_the_observed_shares_and_the_newcomer_is_named(gsb, saved, model, tmp_path):
    told = gsb("predict", saved(model), "--to", 2, "--samples", 5, "-o", tmp_path / "paths.h5ad").err
    obs = ad.read_h5ad(tmp_path / "paths.h5ad").obs
    shares = obs.groupby("gsb_label", observed=True)["gsb_weight"].sum() / obs["gsb_weight"].sum()
    assert shares["resident"] == pytest.approx(20 / 240, abs=0.01)
    assert obs["gsb_weight"].mean() == pytest.approx(1, abs=0.03)
    assert "no sampled ancestor: 'visitor' at 2" in told


@pytest.mark.filterwarnings("ignore:From time 1 to 2")
def test_fates_follow_what_the_model_was_fitted_with(tissue):
    """The graph is a wrong one, which gsb would not find."""
    wrong = [("resident", "child"), ("stem", "resident")]
    model = gsbcli.fit(tissue, label_key="kind", lineage=wrong, config=QUICK)
    fates = gsbcli.fates(model).obsm["gsb_fates"]
    pd.testing.assert_frame_equal(
        fates, gsbcli.fates(tissue, label_key="kind", lineage=wrong).obsm["gsb_fates"]
    )
    by_label = fates.groupby(tissue.obs["kind"]).mean()
    assert by_label.loc["resident", "child"] > 0.3
    gaps = by_label.sub(ends_by_start(gsbcli.predict(model, to=2, samples=5), tissue), fill_value=0)
    assert (gaps.abs().sum(axis=1) / 2 < 0.06).all()
    assert gsbcli.fates(model, lineage=EDGES).obsm["gsb_fates"]["child"].iloc[150:].max() < 1e-6


def test_a_terminal_label_keeps_its_paths(tissue):
    model = gsbcli.fit(tissue, label_key="kind", terminal="resident", proportions="trusted", config=QUICK)
    assert ends_by_start(gsbcli.predict(model, to=2), tissue).loc["resident", "resident"] > 0.97


def test_arms_keep_their_conversions_in_a_file(tissue, model, tmp_path):
    both = ad.concat(
        {"a": tissue, "b": tissue[tissue.obs["kind"] != "resident"]}, label="arm", index_unique="-"
    )
    fitted = gsbcli.fit(both, label_key="kind", condition_key="arm", lineage=EDGES, config=QUICK)
    gsbcli.save(fitted, tmp_path / "arms.h5ad")
    paths = gsbcli.predict(gsbcli.load(tmp_path / "arms.h5ad"), to=2, condition="a")
    np.testing.assert_allclose(paths.obsm["X_pca"], gsbcli.predict(model, to=2).obsm["X_pca"], atol=1e-6)


def test_validation_shows_what_training_gains_in_composition(tissue):
    steady = tissue[tissue.obs["kind"] != "visitor"].copy()
    (entry,) = gsbcli.validate(steady, label_key="kind", seeds=1, lineage=EDGES, config=QUICK)["times"]
    controls = entry["labels"]["controls"]
    # Of the hidden cells a quarter are children, and the snapshot before has none.
    assert controls["previous_snapshot"] == pytest.approx(0.25, abs=0.02)
    assert set(controls) == {"previous_snapshot", "next_snapshot", "random_coupling", "gaussian_bridge"}


def test_an_empty_label_key_fits_without_labels_that_still_score_the_paths(tissue):
    cells = gsbcli.preprocess(tissue, label_key="kind")
    model = gsbcli.fit(cells, label_key="", config=QUICK)
    assert "gsb_conversions" not in model.uns and "gsb_label" not in model.obs
    (entry,) = gsbcli.evaluate(gsbcli.predict(model, to=1), cells)["times"]
    assert entry["labels"]["observed"]["resident"] == pytest.approx(0.5)

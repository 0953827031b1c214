"""Two clusters that never mix, one of which triples."""

import anndata as ad
import numpy as np
import pytest
import yaml
from scipy import sparse

import gsbcli

TRUSTED = {"label_key": "kind", "proportions": "trusted"}  # or the lineage graph would hold the paths


@pytest.fixture(scope="module")
def two(course):
    rng, grows = np.random.default_rng(0), np.repeat([True, False, True, False], [300, 300, 900, 300])
    cells = rng.normal(size=(1800, 4)) + 12 * np.outer(grows, [1, 0, 0, 0])
    kinds = np.where(grows, "grows", "stays")
    return course({0: cells[:600], 2: cells[600:]}, kind=kinds, growth=np.where(grows, 3**0.5, 1))


def crossing(model):
    moved = gsbcli.predict(model, to=2, samples=4)
    return (
        model.obs["gsb_label"][moved.obs["gsb_source"]].to_numpy(str) != moved.obs["gsb_label"].to_numpy(str)
    ).mean()


def test_paths_cross_only_when_growth_is_ignored(two):
    assert crossing(gsbcli.fit(two, growth_key="growth", **TRUSTED)) < 0.05
    assert crossing(gsbcli.fit(two, **TRUSTED)) > 0.2


def test_estimated_growth_finds_the_cluster_that_triples(two):
    model = gsbcli.fit(two, estimate_growth=True, **TRUSTED)
    growth = (
        model.obs.query("gsb_time == 0")
        .groupby("gsb_label", observed=True)["gsb_growth"]
        .apply(lambda g: (g**2).mean())
    )
    assert growth["grows"] / growth["stays"] == pytest.approx(3, rel=0.2) and crossing(model) < 0.05


def test_moments_weights_and_metrics_respect_growth(gsb, saved, two, tmp_path):
    gsb("moments", saved(two), "--growth-key", "growth", "-o", tmp_path / "m.yaml")
    first = yaml.safe_load((tmp_path / "m.yaml").read_text())["snapshots"][0]
    assert (first["mean"][0], first["grown"]["mean"][0]) == pytest.approx((6, 9), abs=0.15)
    model = gsbcli.fit(two, label_key="kind", growth_key="growth", trainer="none")
    moved = gsbcli.predict(model, to=[1, 2])
    np.testing.assert_allclose(moved.obs.groupby("gsb_time")["gsb_weight"].max(), [3**0.5, 3])
    (entry,) = gsbcli.evaluate(moved, two, config={"evaluate": {"max_cells": 300}})["times"]
    assert entry["labels"]["predicted"]["grows"] == pytest.approx(0.75, abs=0.02) and entry["w1"] < 2
    back = gsbcli.predict(model, start=2, to=0).obs
    assert np.average(back["gsb_label"] == "grows", weights=back["gsb_weight"]) == pytest.approx(
        0.5, abs=0.03
    )


@pytest.fixture(scope="module")
def expressed():
    """Log expression in which half the cells have the cycle's genes 0.5 above the rest."""
    rng = np.random.default_rng(0)
    values = 1.3 + 0.01 * rng.random((200, 30))
    values[::2, :5] += 0.5
    adata = ad.AnnData(sparse.csr_matrix(values), obsm={"X_pca": rng.normal(size=(200, 2))})
    adata.var_names = [f"Gene{number}" for number in range(30)]
    adata.obs["day"] = adata.obs["stage"] = np.repeat([0, 1], 100)
    adata.obs["hours"] = 24 * adata.obs["day"]
    return adata


@pytest.mark.parametrize(("key", "days"), [("day", 1), ("hours", 1 / 24)])
def test_gene_sets_give_waddington_ots_growth_per_unit_of_time(gsb, saved, expressed, tmp_path, key, days):
    sets, model = tmp_path / "sets.gmt", tmp_path / "model.h5ad"
    sets.write_text(
        "Cell.cycle\t\tGENE0\tGENE1\tGENE2\tGENE3\tGENE4\tABSENT\r\nApoptosis\tdeath\tGene7\tGene8\r\n"
    )
    call = ["fit", saved(expressed), "--trainer", "none", "--growth-genes", sets]
    assert "5 of 6 genes" in gsb(*call, "--time-key", key, "-o", model).err
    p, a = np.array([0.5, 0]), np.array([-0.5 * 5 / 28, 0])
    rate = 1.4 / (1 + np.exp(-8 * (p - 0.25))) - 1.4 / (1 + np.exp(-20 * (a - 0.1)))
    np.testing.assert_allclose(np.log(gsbcli.load(model).obs["gsb_growth"][:2]) / days, rate, atol=0.03)
    gsb.fails(*call, "--time-key", "stage", "-o", tmp_path / "other.h5ad", says="--time-unit")
    gsb.fails(
        *call, "--time-key", key, "--apoptosis-set", "x", "-o", tmp_path / "other.h5ad", says="'Apoptosis'"
    )


@pytest.mark.parametrize("factor", [2, 0.5])
def test_growth_per_day_on_times_in_minutes_is_refused(course, factor):
    cells = np.random.default_rng(0).normal(size=(30, 2))
    with pytest.raises(gsbcli.GsbError, match="hours against days"):
        gsbcli.fit(course({0: cells, 1440: cells}, growth=factor), growth_key="growth", trainer="none")


def test_cells_that_die_count_for_nothing(two):
    dying = two.copy()
    dying.obs["growth"] = (dying.obs["kind"] == "grows").astype(float)
    model = gsbcli.fit(dying, label_key="kind", growth_key="growth", trainer="none")
    (entry,) = gsbcli.evaluate(gsbcli.predict(model, to=2), dying, config={"evaluate": {"max_cells": 50}})[
        "times"
    ]
    assert entry["n_predicted"] == 50 and np.isfinite(gsbcli.fates(model, samples=2).obsm["gsb_fates"]).all(
        axis=None
    )
    with pytest.raises(gsbcli.GsbError, match="weight above 0"):
        gsbcli.evaluate(gsbcli.predict(model, to=2, start_labels="stays"), dying)

"""Drivers and their trends, against the simulation's true answers and against shuffling."""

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
    gsb("fates", branching / "model.h5ad", "-o", folder / "fates.h5ad")
    gsb("drivers", folder / "fates.h5ad", "-o", folder / "drivers.csv")
    return folder


@pytest.fixture(scope="module")
def cells(branching):
    return ad.read_h5ad(branching / "cells.h5ad")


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
        row[["effect", "correlation"]].astype(float), [fit.slope, fit.rvalue], rtol=1e-3
    )


def test_q_values_are_benjamini_and_hochbergs(answers):
    own = pd.read_csv(answers / "drivers.csv").query("fate == 'skin'")
    np.testing.assert_allclose(own["q_value"], stats.false_discovery_control(own["p_value"]), rtol=1e-4)


def test_p_values_bound_those_of_shuffling_and_closely(course):
    rng = np.random.default_rng(0)
    cells = course(
        {0: rng.normal(size=(300, 2)), 1: rng.normal(size=(40, 2))}, kind=np.resize(["A", "B"], 340)
    )
    fates = gsbcli.fates(cells, label_key="kind")
    share = np.where(np.arange(300) < 6, 0.9, 0.02 * rng.random(300))
    fates.obsm["gsb_fates"][:] = np.column_stack([share, 1 - share])
    # Seen in two cells, of which one has the rare fate; in a tenth of the cells; and in all.
    values = np.zeros((340, 3))
    values[[0, 100], 0], values[3:33, 1], values[:, 2] = 2.0, 1.5, 5 + rng.normal(0, 0.1, 340)
    values[:300, 2] += 0.12 * share
    data = ad.AnnData(values, cells.obs, obsm=cells.obsm, uns={"gsb_preprocessing": {}})
    found = gsbcli.drivers(fates, data).query("fate == 'A'").sort_values("gene")
    shuffled = rng.permuted(np.tile(share, (20_000, 1)), axis=1) @ values[:300]
    exact = 2 * (shuffled >= share @ values[:300] - 1e-9).mean(axis=0)
    assert stats.pearsonr(share, values[:300, 0]).pvalue < exact[0] / 1000
    assert (exact <= found["p_value"]).all() and (found["p_value"] < 15 * exact).all()
    assert found["n_expressing"].tolist() == [2, 30, 300]


@pytest.mark.parametrize("form", ["csr", "csc", "dense", "counts"])
def test_blocks_read_from_any_file_give_the_same_drivers(
    gsb, saved, answers, cells, tmp_path, monkeypatch, form
):
    monkeypatch.setattr("gsbcli.analysis.genes.expression._VALUES_AT_ONCE", 1)
    data = cells[np.random.default_rng(0).permutation(cells.n_obs)].copy()
    data.X = {
        "csr": data.X,
        "csc": data.X.tocsc(),
        "dense": data.X.toarray(),
        "counts": data.layers["counts"],
    }[form]
    del data.uns["gsb_preprocessing"], data.layers["counts"]
    gsb(
        "drivers", answers / "fates.h5ad", "--data", saved(data), "--trend-genes", 1, "-o", tmp_path / "d.csv"
    )
    found, usual = (
        pd.read_csv(path / "d.csv" if path == tmp_path else path / "drivers.csv", index_col=[0, 1])
        for path in (tmp_path, answers)
    )
    assert (found["correlation"] - usual["correlation"]).abs().max() < 1e-3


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
        np.testing.assert_allclose(found["time_7"], np.asarray(own.X.mean(axis=0)).ravel(), atol=1e-4)
        assert (found["time_7"] > found["time_0"] + 0.3).all()


def test_trends_need_no_fates_but_those_of_the_first_snapshot(answers, cells):
    fates = gsbcli.fates(cells, start="all")
    ranking = pd.read_csv(answers / "drivers.csv").query("rank <= 3")
    found = pd.read_csv(answers / "drivers_trends.csv").merge(ranking[["fate", "gene"]])
    pd.testing.assert_frame_equal(gsbcli.driver_trends(fates, cells, ranking), found, atol=1e-4)
    day = fates.obs_names[fates.obs["gsb_time"] == 2]
    row = gsbcli.trends(cells, "G1", fates=fates).query("fate == 'skin' and time == 2").iloc[0]
    weights, values = fates.obsm["gsb_fates"].loc[day, "skin"], cells[day, "G1"].X.toarray().ravel()
    assert row["mean"] == pytest.approx(np.average(values, weights=weights), rel=1e-5)
    assert row["n_cells"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum(), rel=1e-5)


def test_the_order_of_a_cascade_is_recovered():
    counts = gsbcli.datasets.branching(1500, 160, cascade=True)
    cells = gsbcli.preprocess(counts, time_key="day", label_key="cell_type", n_components=8)
    fates = gsbcli.fates(cells, start="all")
    ranking = gsbcli.drivers(fates, cells)
    known = ranking.join(cells.var, on="gene").query("fate == true_driver")
    for _, own in known.groupby("fate"):
        assert stats.spearmanr(own["onset"], own["true_onset"]).statistic > 0.95
    assert (known["onset"] - known["true_onset"]).abs().mean() < 0.5 and (
        known["peak"] > known["onset"]
    ).all()
    assert ranking.groupby("fate").tail(5)["onset"].isna().all()

    own = known.query("fate == 'skin' and rank <= 30")
    figure = gsbcli.pl.cascade(ranking, gsbcli.driver_trends(fates, cells, own), fate="skin")
    assert [text.get_text() for text in figure.axes[0].texts] == list(own.sort_values("onset")["gene"])


@pytest.fixture(scope="module")
def tree():
    """Stem cells make C, or AB and then A or B. `shared` goes with AB, and `early` foretells A within it."""
    rng, day = np.random.default_rng(0), np.arange(3).repeat(180)
    kind = np.resize([0, 1, 2], len(day))
    values = rng.normal(5, 0.5, (len(day), 12))
    values[:, 0] += (1 + 3 * day) * (kind < 2)
    values[:, 1] += 1.5 * day * np.array([1, -1, 0])[kind]
    labels = np.array([["stem"] * 3, ["AB", "AB", "C"], ["A", "B", "C"]])[day, kind]
    obs = pd.DataFrame({"gsb_time": day, "kind": labels}).rename(index=str)
    var = pd.DataFrame(index=["shared", "early", *(f"G{number}" for number in range(10))])
    cells = ad.AnnData(values - 5, obs, var, obsm={"X_pca": values[:, :3]})
    return gsbcli.fates(cells, label_key="kind"), cells


def test_sisters_are_told_apart_by_genes_that_they_do_not_share(tree):
    found = gsbcli.drivers(*tree, fate="A", versus="B", at=1).set_index("gene")
    assert found.index[0] == "early" and found.loc["shared", "q_value"] > 0.05
    assert set(found["fate"] + found["versus"]) == {"AB"} and found["n_expressing"].max() <= 120
    assert gsbcli.drivers(*tree, fate="A", at=1).set_index("gene").loc["shared", "q_value"] < 1e-3


@pytest.mark.parametrize("fate", ["AB", ["A", "B"]])
def test_an_inner_label_stands_for_the_fates_below_it(tree, fate):
    found = gsbcli.drivers(*tree, fate=fate, versus="C", at=1)
    assert found["gene"][0] == "shared"
    assert gsbcli.driver_trends(*tree, found[:1])["time_2"].item() == pytest.approx(7, abs=0.2)


def test_the_command_takes_a_question_and_refuses_a_wrong_one(gsb, saved, tree, tmp_path):
    (listed := tmp_path / "factors.txt").write_text("G3\nEARLY\nabsent\n")
    call = "drivers", saved(tree[0]), "--data", saved(tree[1]), "-o", tmp_path / "d.csv"
    gsb.fails(*call, "--versus", "B", says="--fate", code=2)
    gsb.fails(*call, "--fate", "Ab", says=["not a fate", "'AB'"], code=2)
    gsb.fails(*call, "--fate", "AB", "--versus", "B", says="both lead to 'B'", code=2)
    gsb.fails(*call, "--at", 5, says="They are: 0, 1, 2", code=2)
    said = gsb(*call, "--fate", "A", "--versus", "B", "--at", 1, "--gene-list", listed).err
    assert list(pd.read_csv(tmp_path / "d.csv")["gene"]) == ["early", "G3"] and "'absent'" in said
    gsb("plot", "cascade", tmp_path / "d.csv", "-o", tmp_path / "cascade.svg")
    assert "against B" in (tmp_path / "cascade.svg").read_text()


def test_genes_that_only_raw_has_are_ranked(gsb, saved, answers, cells, tmp_path):
    whole = pd.read_csv(answers / "drivers.csv")
    data = ad.AnnData(cells.X, cells.obs, cells.var, obsm=cells.obsm)
    data.raw = data
    data = data[:, data.var_names != whole["gene"][0]].copy()
    gsb("drivers", answers / "fates.h5ad", "--data", saved(data), "-o", tmp_path / "d.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "d.csv"), whole)
    assert gsbcli.drivers(gsbcli.load(answers / "fates.h5ad"), data)["gene"][0] == whole["gene"][0]


def test_a_fate_of_a_few_cells_has_a_warning_beside_its_genes(tree):
    cells = tree[1].copy()
    cells.obs["kind"] = np.where(np.isin(np.arange(cells.n_obs), [360, 363, 366]), "rare", cells.obs["kind"])
    edges = [("stem", "AB"), ("stem", "C"), ("AB", "A"), ("AB", "B"), ("AB", "rare")]
    with pytest.warns(gsbcli.GsbWarning) as said:
        found = gsbcli.drivers(gsbcli.fates(cells, label_key="kind", lineage=edges), cells)
    assert "rare has only 3 cells" in str(said[-1].message)
    assert set(found.loc[found["warning"] != "", "fate"]) == {"rare"}


def test_the_cells_are_found_in_a_folder_that_has_moved(gsb, branching, tmp_path):
    (first := tmp_path / "first").mkdir()
    shutil.copy(branching / "cells.h5ad", first)
    gsb("fit", first / "cells.h5ad", "--trainer", "none", "--times", "4,7", "-o", first / "model.h5ad")
    gsb("fates", first / "model.h5ad", "--samples", 2, "-o", first / "fates.h5ad")
    moved = first.rename(tmp_path / "moved")
    gsb("drivers", moved / "fates.h5ad", "-o", tmp_path / "d.csv")
    (moved / "cells.h5ad").unlink()
    gsb.fails("drivers", moved / "fates.h5ad", "-o", tmp_path / "e.csv", says="--data")


def test_fates_made_straight_from_cells_find_those_cells(gsb, branching, answers, tmp_path):
    gsb("fates", branching / "cells.h5ad", "-o", tmp_path / "fates.h5ad")
    gsb("drivers", tmp_path / "fates.h5ad", "--trend-genes", 1, "-o", tmp_path / "drivers.csv")
    assert (tmp_path / "drivers.csv").read_text() == (answers / "drivers.csv").read_text()

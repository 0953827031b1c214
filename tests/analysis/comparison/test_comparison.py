"""What a treatment changed, on simulations whose answers are known."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsbcli
from gsbcli.analysis.comparison.uncertainty import Estimate, half_width

pytestmark = pytest.mark.filterwarnings("ignore::gsbcli.GsbWarning")
KEYS = {"time_key": "day", "label_key": "cell_type", "condition_key": "condition", "n_components": 6}


def simulated(shift, seed=0, n_cells=1500, replicates=3, **arguments):
    counts = gsbcli.datasets.branching(
        n_cells, 100, conditions=2, fate_shift=shift, replicates=replicates, seed=seed
    )
    return gsbcli.preprocess(counts, replicate_key="replicate" if replicates else None, **KEYS | arguments)


def of_all_cells(comparison):
    return comparison.shares.query("start_label == 'all'").set_index("fate")


@pytest.fixture(scope="module")
def shifted():
    return simulated(0.25, n_cells=6000)


def test_the_interval_is_welchs():
    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 1, 3), rng.normal(1, 4, 5)
    low, high = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    assert half_width(Estimate.from_units(first), Estimate.from_units(second)) == pytest.approx(
        (high - low) / 2
    )


def test_identical_arms_seldom_differ_when_the_replicates_are_known(course):
    """Dishes differ by 8 points in their share of a fate, far more than the cells' sampling explains."""
    excluded = {"replicate": [], "": []}
    for seed in range(40):
        rng, dishes = np.random.default_rng(seed), np.repeat(np.arange(6), 300)
        is_left = rng.random(len(dishes)) < rng.normal(0.5, 0.08, 6)[dishes]
        first, last = rng.normal(size=(120, 2)), rng.normal(size=(len(dishes), 2)) + 6 * is_left[:, None]
        dishes = np.concatenate([np.arange(120) % 6, dishes])
        kinds = ["stem"] * 120 + list(np.where(is_left, "left", "right"))
        cells = course({0: first, 1: last}, kind=kinds, replicate=dishes % 3, arm=dishes // 3)
        for key, found in excluded.items():
            config = {"data": {"label_key": "kind", "condition_key": "arm"}}
            row = of_all_cells(gsbcli.compare(cells, replicate_key=key, config=config)).loc["left"]
            found.append(not row["low"] <= 0 <= row["high"])
    assert np.mean(excluded["replicate"]) <= 0.1 and np.mean(excluded[""]) > 0.25


def test_a_shift_of_25_points_is_found(shifted):
    result = gsbcli.compare(shifted)
    neuron = of_all_cells(result).loc["neuron"]
    assert (neuron["condition"], neuron["baseline"], neuron["interval_from"]) == (
        "treated",
        "control",
        "replicates",
    )
    assert 0 < neuron["low"] < 0.25 < neuron["high"]
    distances = result.distances.set_index("time")
    assert distances.loc[0, "low"] < distances.loc[0, "replicate_distance"]
    assert distances.loc[7, "distance"] > 3 * distances.loc[7, "replicate_distance"]
    top = result.genes.head(10).set_index("gene")
    assert (shifted.var.loc[top.index, "true_driver"] == "neuron").mean() >= 0.8
    assert (top["difference"] > 0).mean() >= 0.8


def test_without_replicates_the_shares_are_the_fates_and_the_interval_is_the_binomials():
    cells = simulated(0.25, replicates=None)
    with pytest.warns(gsbcli.GsbWarning, match="only the sampling of cells"):
        neuron = of_all_cells(gsbcli.compare(cells, proportions="trusted")).loc["neuron"]
    fates = gsbcli.fates(cells, proportions="trusted")
    means = fates.obsm["gsb_fates"]["neuron"].groupby(fates.obs["gsb_condition"], observed=True).mean()
    np.testing.assert_allclose(
        neuron[["baseline_share", "share"]].astype(float), means[["control", "treated"]], atol=1e-6
    )
    sizes = cells.obs.query("day == 7")["condition"].value_counts()
    binomial = 1.96 * np.sqrt((means * (1 - means) / sizes).sum())
    assert neuron["interval_from"] == "cells"
    assert neuron["high"] - neuron["difference"] == pytest.approx(binomial, rel=0.2)


def test_the_genes_differences_are_those_of_plain_means():
    cells = simulated(0.25)
    top = gsbcli.compare(cells, baseline="treated").genes.iloc[0]
    at = cells[cells.obs["day"] == top["time"]]
    means = at.to_df()[top["gene"]].groupby([at.obs["condition"], at.obs["replicate"]], observed=True).mean()
    assert top["difference"] == pytest.approx(means["control"].mean() - means["treated"].mean(), rel=1e-4)


def test_samples_with_a_name_each_serve_as_replicates_of_a_fitted_model(shifted):
    cells = shifted.copy()
    cells.obs["sample"] = cells.obs["replicate"].astype(str) + " " + cells.obs["day"].astype(str)
    model = gsbcli.fit(cells, trainer="none", replicate_key="")
    by_sample = of_all_cells(gsbcli.compare(model, cells, replicate_key="sample"))
    pd.testing.assert_frame_equal(by_sample, of_all_cells(gsbcli.compare(shifted)))
    with pytest.raises(gsbcli.UsageError, match="give the cells as `data=`"):
        gsbcli.compare(model, replicate_key="sample")


def test_a_run_carries_a_knockout_through_to_the_report(gsb, saved, tmp_path):
    counts = gsbcli.datasets.branching(800, 100, conditions=["KO", "WT"], fate_shift=0.25)
    counts = counts[(counts.obs["condition"] == "WT") | (counts.obs["cell_type"] != "neuron")].copy()
    keys = ["--time-key", "day", "--label-key", "cell_type", "--condition-key", "condition"]
    said = gsb("run", saved(counts), *keys, "--trainer", "none", "--no-validation", "-o", tmp_path).err
    table = pd.read_csv(tmp_path / "comparison.csv").query("start_label == 'all'").set_index("fate")
    assert table.loc["neuron", "share"] == 0 and table.loc["neuron", "high"] < -0.4
    assert "KO against WT: neuron -" in said and len(said.splitlines()) < 30
    assert set(pd.read_csv(tmp_path / "drivers.csv").query("condition == 'KO'")["fate"]) == {"muscle", "skin"}
    assert 'id="conditions"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    call = ["compare", tmp_path / "model.h5ad", "-o", tmp_path / "c.csv"]
    gsb.fails(*call, "--baseline", "wt", says=["--baseline", "'WT'"], code=2)
    gsb.fails(*call, "--to", 3, says="--to 3 must be a time", code=2)


def test_one_arm_cannot_be_compared(gsb, branching, tmp_path):
    gsb.fails("compare", branching / "model.h5ad", "-o", tmp_path / "c.csv", says="--condition-key", code=2)


def test_a_gene_that_only_varies_much_scores_nothing(course):
    rng = np.random.default_rng(0)
    arms = np.tile(np.repeat(["control", "treated"], 100), 2)
    cells = course({time: rng.normal(size=(200, 2)) for time in (0, 1)}, arm=arms)
    noisy, steady = rng.exponential(2, (400, 60)), rng.normal(3, 0.05, (400, 1))
    steady[arms == "treated"] += 0.25
    measured = ad.AnnData(np.hstack([steady, noisy]), cells.obs, obsm=dict(cells.obsm))
    measured.uns["gsb_preprocessing"] = {}  # so the values are taken as logged
    genes = gsbcli.compare(measured, config={"data": {"condition_key": "arm"}}).genes.set_index("gene")
    assert genes.loc["0", "score"] == pytest.approx(0.25, abs=0.02)
    # Their differences have a root mean square of 0.28, all of it chance.
    assert genes["score"].drop("0").median() < 0.1


def rare_fate_arms(course, sizes, seen):
    """Both arms make A and B alike, and `seen` of each one's last cells are C."""
    rng, kinds = np.random.default_rng(0), [np.arange(120) % 2]
    kinds += [
        np.where(np.arange(size) < rare, 2, np.arange(size) % 2)
        for size, rare in zip(sizes, seen, strict=True)
    ]
    last = np.concatenate(kinds[1:])
    return course(
        {0: rng.normal(size=(120, 2)), 1: rng.normal(size=(len(last), 2)) + 4 * last[:, None]},
        kind=["stem"] * 120 + list(np.array(["A", "B", "C"])[last]),
        arm=np.repeat(["WT", "KO", "WT", "KO"], [60, 60, *sizes]),
        dish=np.arange(120 + len(last)) % 3,
    )


@pytest.mark.parametrize("replicate_key", [None, "dish"])
def test_a_rare_fate_that_a_small_arm_missed_is_no_difference(course, replicate_key):
    cells = rare_fate_arms(course, (600, 50), (12, 0))
    result = gsbcli.compare(cells, label_key="kind", condition_key="arm", replicate_key=replicate_key)
    row = of_all_cells(result).loc["C"]
    none_seen = stats.binomtest(0, 50).proportion_ci(method="wilson").high
    assert row["difference"] == pytest.approx(-0.02, abs=2e-3) and 0.04 < row["high"] < none_seen


def test_resamplings_in_batches_give_the_same_interval(course, monkeypatch):
    cells, keys = rare_fate_arms(course, (100, 100), (30, 30)), {"label_key": "kind", "condition_key": "arm"}
    monkeypatch.setattr("gsbcli.analysis.comparison.shares.newcombe_interval", lambda *_: (np.inf, -np.inf))
    whole = of_all_cells(gsbcli.compare(cells, **keys))
    monkeypatch.setattr("gsbcli.analysis.comparison.shares._VALUES_AT_ONCE", 12_000)
    np.testing.assert_allclose(of_all_cells(gsbcli.compare(cells, **keys))["high"], whole["high"], rtol=0.2)


def test_cells_without_a_replicate_are_counted(course):
    cells = rare_fate_arms(course, (90, 90), (0, 0))
    cells.obs["dish"] = cells.obs["dish"].mask((cells.obs["arm"] == "KO") & (cells.obs["kind"] == "A"))
    with pytest.warns(gsbcli.GsbWarning, match="45 cells of 'KO' have no replicate"):
        gsbcli.compare(cells, label_key="kind", condition_key="arm", replicate_key="dish")


def test_the_command_takes_a_users_own_file_and_finds_a_response_in_its_label(gsb, saved, tmp_path):
    cells = simulated(0)
    own, raised = cells.layers["counts"].toarray(), cells.var_names.get_loc("G5")
    own[(cells.obs["condition"] == "treated") & (cells.obs["cell_type"] == "skin"), raised] += 8
    plain = saved(ad.AnnData(own, cells.obs.drop(columns="gsb_time"), cells.var, obsm=dict(cells.obsm)))
    keys = "--time-key", "day", "--label-key", "cell_type", "--condition-key", "condition"
    gsb("compare", plain, *keys, "--replicate-key", "replicate", "-o", tmp_path / "c.csv")
    table = pd.read_csv(path := tmp_path / "c_genes_by_label.csv")
    assert " ".join(table) == "condition baseline label gene difference time p_value q_value evidence_from"
    assert table.query("q_value < 0.01")[["label", "gene"]].to_numpy().tolist() == [["skin", "G5"]]
    assert pd.read_csv(tmp_path / "c_genes.csv").eval("0 < p_value <= q_value <= 1").all()
    gsb("plot", "comparison", path, "-o", tmp_path / "responses.svg")
    assert "G5" in (tmp_path / "responses.svg").read_text()

"""Fates from couplings: against known answers, a second route, and what the user says about the cells."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gsbcli
from gsbcli.errors import GsbWarning
from gsbcli.io.artifacts.h5ad import details_of

BRANCHES = ["muscle", "neuron", "skin"]
pytestmark = pytest.mark.filterwarnings("error::gsbcli.errors.GsbWarning", "error::RuntimeWarning")


def shares_of(fates):
    return fates.obsm["gsb_fates"]


def clusters(counts, places, seed=0, **columns):
    """Clusters that drift. `counts` is {time: {label: cells}}, and a column is {(time, label): value}."""
    keys = [
        (time, label) for time, own in counts.items() for label, count in own.items() for _ in range(count)
    ]
    obs = pd.DataFrame(keys, columns=["gsb_time", "kind"], index=[f"c{row}" for row in range(len(keys))])
    obs = obs.assign(**{name: [values.get(key, 1.0) for key in keys] for name, values in columns.items()})
    points = np.random.default_rng(seed).normal(size=(len(keys), 4))
    points[:, 0] += obs["kind"].map(places)
    points[:, 1] += obs["gsb_time"]
    return ad.AnnData(obs=obs.astype({"gsb_time": float}), obsm={"X_pca": points})


def mean_fates(fates, time, label):
    return shares_of(fates)[(fates.obs["gsb_time"] == time) & (fates.obs["gsb_label"] == label)].mean()


@pytest.fixture(scope="module")
def cells(branching):
    return ad.read_h5ad(branching / "cells.h5ad")


@pytest.fixture(scope="module")
def fates(cells):
    return gsbcli.fates(cells, start="all")


def test_fates_are_near_the_true_ones(fates, cells):
    errors = shares_of(fates)[BRANCHES] - cells[fates.obs_names].obsm["true_fates"]
    np.testing.assert_allclose(shares_of(fates).sum(axis=1), 1)
    # Simulated paths are off by 0.064, and by 0.13 at the first time.
    assert errors.abs().to_numpy().mean() < 0.055
    assert errors[fates.obs["gsb_time"] == 0].abs().to_numpy().mean() < 0.09


def test_with_trusted_shares_the_fates_of_each_snapshot_add_up_to_the_last_ones_composition(cells):
    fates = gsbcli.fates(cells, start="all", proportions="trusted")
    last = cells.obs.loc[cells.obs["day"] == 7, "cell_type"].value_counts(normalize=True)
    for _, own in shares_of(fates).groupby(fates.obs["gsb_time"]):
        np.testing.assert_allclose(own.mean()[BRANCHES], last[BRANCHES], atol=0.003)


@pytest.mark.parametrize(("start", "end"), [(0, 1), (1, 0)])
def test_fates_and_origins_match_the_gaussian_bridge(course, start, end):
    x = stats.norm.ppf((np.arange(3000) + 0.5) / 3000)[:, None]
    side = np.where(x[:, 0] > 0, "right", "left")
    labels = [side, np.full(3000, "any")] if end == 0 else [np.full(3000, "any"), side]
    cells = course({0: x, 1: x + 5}, side=np.concatenate(labels))
    found = gsbcli.fates(cells, label_key="side", start=start, to=end, fate_noise=1)
    truth = stats.norm.cdf(x[:, 0] * ((5**0.5 - 1) / 2) ** 0.5)
    assert np.abs(shares_of(found)["right"] - truth).mean() < 0.005


def test_a_model_and_its_cells_give_the_same_fates_on_any_number_of_threads(gsb, branching, fates, tmp_path):
    gsb("fates", branching / "model.h5ad", "--from", "all", "--threads", 3, "-o", tmp_path / "f.h5ad")
    written = ad.read_h5ad(tmp_path / "f.h5ad")
    # pandas 3 reads text as `str`, whatever it was in memory.
    pd.testing.assert_frame_equal(
        shares_of(written), shares_of(fates), check_index_type=False, check_column_type=False
    )


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_rescaling_the_data_changes_nothing(unit):
    cells = clusters({0: {"P": 100}, 1: {"A": 50, "B": 50}}, {"P": 0, "A": -2, "B": 2})
    usual = gsbcli.fates(cells, label_key="kind")
    cells.obsm["X_pca"] = (cells.obsm["X_pca"] + 1000) * unit
    np.testing.assert_allclose(shares_of(gsbcli.fates(cells, label_key="kind")), shares_of(usual), atol=1e-4)


def test_the_noise_is_the_flags_or_a_chosen_models_or_the_usual_one():
    cells = clusters({0: {"P": 100}, 1: {"A": 50, "B": 50}}, {"P": 0, "A": -2, "B": 2})
    usual, chosen = (gsbcli.fit(cells, label_key="kind", trainer="none", noise=one) for one in (None, 0.1))
    found = [gsbcli.fates(chosen), gsbcli.fates(usual), gsbcli.fates(chosen, fate_noise=4)]
    assert [details_of(one).noise for one in found] == [0.1, 0.4, 4]
    assert np.all(np.diff([one.obs["gsb_entropy"].mean() for one in found]) > 0.03)
    varied = gsbcli.fates(usual, fate_noise=0.8, sensitivity=True)
    np.testing.assert_allclose(varied.obsm["gsb_fates_higher_noise"], shares_of(found[2]), atol=2e-3)
    for extreme, entropy in ((1e-9, 0.44), (1e6, np.log(2))):
        assert gsbcli.fates(usual, fate_noise=extreme).obs["gsb_entropy"].mean() == pytest.approx(
            entropy, abs=0.03
        )


@pytest.mark.parametrize("size", [150, 1200])
def test_the_error_is_the_spread_between_repeats_of_the_experiment(size):
    probes = ad.AnnData(obsm={"X_pca": np.outer(np.linspace(-0.8, 0.8, 9), [1, 0, 0, 0])})
    repeats = []
    for seed in range(10):
        n_first = np.random.default_rng(seed).binomial(size, 0.5)
        counts = {0: {"P": size}, 1: {"A": n_first, "B": size - n_first}}
        cells = clusters(counts, {"P": 0, "A": -2, "B": 2}, seed)
        repeats.append(gsbcli.fates(cells, label_key="kind", cells=probes, seed=seed))
    spread = np.std([shares_of(one)["A"] for one in repeats], axis=0, ddof=1).mean()
    assert 0.65 < np.mean([one.obsm["gsb_fates_error"]["A"] for one in repeats]) / spread < 1.5


def test_new_cells_get_the_fates_of_the_cells_they_copy(gsb, branching, saved, fates, tmp_path):
    counts = ad.read_h5ad(branching / "counts.h5ad")[fates.obs_names[fates.obs["gsb_time"] == 2][:80]].copy()
    counts.obs = counts.obs[[]]
    gsb("fates", branching / "model.h5ad", "--cells", saved(counts), "--from", 2, "-o", tmp_path / "f.h5ad")
    found = shares_of(ad.read_h5ad(tmp_path / "f.h5ad"))
    assert (found - shares_of(fates).loc[found.index]).abs().to_numpy().mean() < 0.02


def test_new_cells_may_start_at_a_time_that_was_left_out(cells):
    new = cells[cells.obs["day"] == 2]
    found = gsbcli.fates(gsbcli.fit(cells, hold_out=2, trainer="none"), cells=new.copy(), start=2)
    assert (shares_of(found)[BRANCHES] - new.obsm["true_fates"]).abs().to_numpy().mean() < 0.08


def test_transitions_join_any_two_snapshots_and_agree_with_the_fates(gsb, branching, cells, fates, tmp_path):
    table = gsbcli.transitions(cells, start=2, to=7)
    for label, own in table.groupby("from_label"):
        np.testing.assert_allclose(
            own["probability"], mean_fates(fates, 2, label)[own["to_label"]], atol=1e-9
        )
    flags = ["--from", 7, "--to", 2, "--proportions", "trusted"]
    gsb("fates", branching / "cells.h5ad", *flags, "-o", tmp_path / "f.h5ad")
    table = gsbcli.transitions(cells, start=2, to=7, proportions="trusted")
    back = pd.read_csv(tmp_path / "f_transitions.csv")
    assert set(zip(back["start"], back["end"], strict=True)) == {(1, 0), (2, 1), (4, 2), (7, 4), (7, 2)}
    # Bayes' rule: both directions describe one joint law.
    joints = [
        one.assign(share=one["probability"] * one["n_cells"]).groupby(by)["share"].sum()
        for one, by in (
            (table, ["from_label", "to_label"]),
            (back.query("end == 2 and start == 7"), ["to_label", "from_label"]),
        )
    ]
    forward, backward = (one.rename_axis(["early", "late"]) / one.sum() for one in joints)
    assert forward.sub(backward, fill_value=0).abs().max() < 0.01


def test_exported_couplings_multiply_to_the_fates(branching, fates):
    exported, couplings = gsbcli.export(gsbcli.load(branching / "model.h5ad"))
    values = pd.get_dummies(exported.obs["gsb_label"]).loc[couplings[4, 7].var_names].to_numpy(float)
    for coupling in reversed(couplings.values()):
        values = coupling.X @ values * coupling.n_obs
        assert np.abs(values - shares_of(fates).loc[coupling.obs_names].to_numpy()).mean() < 0.01


def test_each_mean_path_passes_through_the_cells_that_have_its_fate(fates):
    paths, at_two = fates.uns["gsb_mean_paths"], (fates.obs["gsb_time"] == 2).to_numpy()
    for fate, path in zip(shares_of(fates), paths["coordinates"], strict=True):
        if fate not in BRANCHES:
            assert np.isnan(path).all()
            continue
        expected = np.average(fates.obsm["X_pca"][at_two], axis=0, weights=shares_of(fates)[fate][at_two])
        np.testing.assert_allclose([np.interp(2, paths["times"], one) for one in path.T], expected, atol=0.15)


def test_growth_spares_one_type_from_turning_into_the_other():
    counts, places = {0: {"A": 150, "B": 150}, 2: {"A": 240, "B": 60}}, {"A": 0, "B": 12}
    cells = clusters(counts, places, growth={(0, "A"): 2.0})
    with pytest.warns(GsbWarning, match=r"30% of the cells of time 0 move .* from 'B' to 'A'"):
        trusted = gsbcli.fates(cells, label_key="kind", proportions="trusted")
    assert mean_fates(trusted, 0, "B")["A"] == pytest.approx(0.6, abs=0.01)
    assert mean_fates(gsbcli.fates(cells, label_key="kind", proportions="loose"), 0, "B")["A"] < 0.01
    grown = gsbcli.fates(cells, label_key="kind", growth_key="growth", proportions="trusted")
    assert mean_fates(grown, 0, "B")["A"] < 0.01
    assert grown.obs.groupby("gsb_label", observed=True)["gsb_weight"].mean().tolist() == pytest.approx(
        [4, 1]
    )


def test_shares_that_zig_zag_turn_no_type_into_another_and_are_pointed_out(gsb, saved, tmp_path):
    for firsts, warns in (((150, 50, 160), True), ((100, 96, 101), False)):
        cells = clusters({t: {"A": n, "B": 200 - n} for t, n in enumerate(firsts)}, {"A": 0, "B": 12})
        outcome = gsb("fates", saved(cells), "--label-key", "kind", "-o", tmp_path / "f.h5ad")
        assert ("'A' by a factor of 3.2" in outcome.err) == ("Warning" in outcome.err) == warns
        assert "No clones have tested these fates" in outcome.err
        assert mean_fates(ad.read_h5ad(tmp_path / "f.h5ad"), 0, "A")["A"] == 1


def test_a_terminal_label_that_is_gone_by_the_end_is_still_a_fate():
    counts = {0: {"P": 200}, 1: {"P": 120, "early": 80}, 2: {"P": 100, "late": 100}}
    cells = clusters(counts, {"P": 0, "early": -3, "late": 3})
    found = gsbcli.fates(cells, label_key="kind", start="all", terminal=["early", "late"])
    assert mean_fates(found, 0, "P").to_dict() == pytest.approx(
        {"P": 0.3, "early": 0.4, "late": 0.3}, abs=0.01
    )
    assert mean_fates(found, 1, "early")["early"] == 1
    assert np.isfinite(found.uns["gsb_mean_paths"]["coordinates"]).all()


def test_terminal_cells_fill_their_own_labels_share():
    cells = clusters({0: {"P": 150, "A": 50}, 1: {"A": 100, "B": 100}}, {"P": 0, "A": -1, "B": 1})
    found = gsbcli.fates(cells, label_key="kind", terminal="A", proportions="trusted")
    assert mean_fates(found, 0, "P")["A"] == pytest.approx(1 / 3, abs=0.01)
    origins = gsbcli.fates(cells, label_key="kind", terminal="A", proportions="trusted", start=1, to=0)
    assert mean_fates(origins, 1, "B")["A"] == 0
    assert mean_fates(origins, 1, "A")["A"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("how", [{}, {"samples": 5, "config": {"fit": {"trainer": "none"}}}])
def test_cells_without_descendants_are_dying(how):
    counts = {0: {"A": 100, "B": 100}, 1: {"A": 100, "B": 100}, 2: {"A": 200}}
    cells = clusters(counts, {"A": 0, "B": 10}, growth={(1, "B"): 0.0})
    found = gsbcli.fates(cells, label_key="kind", growth_key="growth", start="all", **how)
    for time in (0, 1):
        assert mean_fates(found, time, "B")["dying"] > 0.97 and mean_fates(found, time, "A")["A"] > 0.97
    table = found.uns["gsb_transitions"].set_index(["start", "end", "from_label", "to_label"]).sort_index()
    assert table.loc[(1, 2, "B"), "probability"].to_dict() == {"A": 0, "B": 0, "dying": 1}
    assert details_of(found).shares == pytest.approx([0.5, 0, 0.5], abs=0.02)


@pytest.mark.parametrize("how", [{}, {"samples": 20, "config": {"fit": {"trainer": "none"}}}])
def test_an_unlabelled_population_keeps_its_share(how):
    cells = clusters({0: {"P": 300}, 1: {"dying": 200, "B": 100}}, {"P": 0, "dying": -2, "B": 2})
    cells.obs["kind"] = cells.obs["kind"].where(cells.obs["kind"] != "B")
    found = shares_of(gsbcli.fates(cells, label_key="kind", **how)).mean().to_dict()
    assert found == pytest.approx({"P": 0, "dying": 2 / 3, "unlabelled": 1 / 3}, abs=0.04)


def test_a_rare_label_of_a_large_snapshot_keeps_its_share():
    cells = clusters({0: {"P": 5000}, 1: {"A": 4997, "rare": 3}}, {"P": 0, "A": 0, "rare": 4})
    with pytest.warns(GsbWarning, match="'rare' on only 3 cells at time 1"):
        fates = gsbcli.fates(cells, label_key="kind", lineage=[("P", "A"), ("P", "rare")])
    assert shares_of(fates)["rare"].sum() == pytest.approx(3, rel=0.3)


def test_identical_cells_share_the_composition(course):
    cells = course(
        {0: np.ones((30, 2)), 1: np.repeat(np.eye(2), [10, 20], axis=0)},
        kind=np.repeat(list("PAB"), [30, 10, 20]),
    )
    np.testing.assert_allclose(shares_of(gsbcli.fates(cells, label_key="kind"))["A"], 1 / 3, atol=0.01)


def test_a_time_between_snapshots_is_simulated(gsb, branching, tmp_path):
    flags = ["--from", 4, "--to", 5, "--start-label", "skin"]
    assert "simulated" in gsb("fates", branching / "model.h5ad", *flags, "-o", tmp_path / "f.h5ad").err
    assert details_of(ad.read_h5ad(tmp_path / "f.h5ad")).method == "paths"


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        (["--terminal", "skin,nueron"], "Did you mean 'neuron'"),
        (["--samples", 5, "--terminal", "skin"], "--terminal is for couplings"),
        (["--to", 5, "--fate-noise", 1], "--to 5 is between two"),
        (["--proportions", "real"], "--proportions"),
        (["--clone-key", "barcode"], "neither obs nor obsm"),
    ],
)
def test_wrong_calls_are_explained(gsb, branching, tmp_path, flags, says):
    gsb.fails("fates", branching / "model.h5ad", *flags, "-o", tmp_path / "f.h5ad", says=says, code=2)


def test_a_model_says_that_it_keeps_its_own_labels(branching):
    with pytest.warns(GsbWarning, match="another `label_key=`"):
        gsbcli.fates(gsbcli.load(branching / "model.h5ad"), label_key="true_committed", start=4)

"""Experiments with several arms: each is what it would be alone, and nothing crosses between them."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import yaml

import gsbcli
from gsbcli.io.artifacts.arms import split_arms

QUICK = {"trainer": "none", "label_key": "kind", "condition_key": "arm"}


def experiment(times_of, n_cells=40):
    """Cells drift along the first axis. Each arm lies 10 further along the second than the one before."""
    rng, parts = np.random.default_rng(0), []
    for number, (arm, times) in enumerate(times_of.items()):
        for time in times:
            obs = pd.DataFrame({"gsb_time": float(time), "arm": arm, "kind": rng.choice(["a", "b"], n_cells)})
            obs.index = [f"{arm} {time} {row}" for row in range(n_cells)]
            parts.append(
                ad.AnnData(obs=obs, obsm={"X_pca": rng.normal([time, 10 * number], 1, (n_cells, 2))})
            )
    return ad.concat(parts)


@pytest.fixture(scope="module")
def uneven():
    return experiment({"WT": (0, 1, 2, 4), "KO/=1": (0, 2, 3)})


@pytest.fixture(scope="module")
def untreated_start():
    return experiment({"untreated": (0,), "drug": (1, 2), "vehicle": (1, 2)})


def test_an_arm_of_a_saved_model_predicts_as_if_fitted_alone(uneven, tmp_path):
    config = {"fit": {"matching": {"max_steps": 50}}}
    gsbcli.fit(uneven, label_key="kind", condition_key="arm", config=config).write_h5ad(tmp_path / "m.h5ad")
    model = gsbcli.load(tmp_path / "m.h5ad")
    together = gsbcli.predict(model)
    assert together.obs_names.is_unique
    for arm in ("WT", "KO/=1"):
        alone = gsbcli.predict(gsbcli.fit(uneven[uneven.obs["arm"] == arm], label_key="kind", config=config))
        own = together[together.obs["gsb_condition"] == arm]
        np.testing.assert_array_equal(own.obsm["X_pca"], alone.obsm["X_pca"])
        np.testing.assert_array_equal(gsbcli.predict(model, condition=arm).obsm["X_pca"], alone.obsm["X_pca"])
        assert list(own.obs["gsb_source"]) == list(alone.obs["gsb_source"])


def test_each_arm_is_scored_against_its_own_cells(uneven):
    model = gsbcli.fit(uneven, hold_out=1, **QUICK)
    for data in (uneven, model):
        entries = gsbcli.evaluate(gsbcli.predict(model, to=2), data)["times"]
        assert {entry["condition"] for entry in entries} == {"WT", "KO/=1"}
        assert all(entry["n_observed"] == 40 and entry["w1"] < 1 for entry in entries)
    assert 1 not in set(model.obs["gsb_time"])


def test_validation_leaves_out_each_arms_own_inner_times_and_merges(uneven):
    whole = gsbcli.validate(uneven, seeds=1, **QUICK)
    left_out = {(entry["condition"], entry["time"]): entry["w1"] for entry in whole["times"]}
    assert set(left_out) == {("WT", 1), ("WT", 2), ("KO/=1", 2)}
    merged = gsbcli.merge_validations([gsbcli.validate(uneven, seeds=1, times=t, **QUICK) for t in (1, 2)])
    assert {(entry["condition"], entry["time"]): entry["w1"] for entry in merged["times"]} == left_out


def test_a_shared_start_leads_into_every_arm(untreated_start, tmp_path):
    with pytest.raises(gsbcli.GsbError, match="shared_start"):
        gsbcli.fit(untreated_start, **QUICK)
    gsbcli.save(gsbcli.fit(untreated_start, shared_start=True, **QUICK), tmp_path / "m.h5ad")
    model = gsbcli.load(tmp_path / "m.h5ad")
    first = list(untreated_start.obs_names[:40])
    assert model.obs_names.is_unique
    assert {name: list(arm.obs_names[:40]) for name, arm in split_arms(model).items()} == {
        "drug": first,
        "vehicle": first,
    }
    moved = gsbcli.predict(model, to=[0, 2])
    at_end = moved[moved.obs["gsb_time"] == 2]
    heights = pd.Series(at_end.obsm["X_pca"][:, 1]).groupby(at_end.obs["gsb_condition"].to_numpy()).mean()
    assert heights.to_dict() == pytest.approx({"drug": 10, "vehicle": 20}, abs=0.6)
    scored = gsbcli.evaluate(moved, untreated_start)["times"]
    assert [(entry["condition"], entry["time"]) for entry in scored] == [
        ("drug", 0),
        ("drug", 2),
        ("vehicle", 0),
        ("vehicle", 2),
    ]


def test_new_cells_follow_the_arm_that_they_name_or_else_every_arm(uneven):
    model, new = gsbcli.fit(uneven, **QUICK), uneven[uneven.obs["gsb_time"] == 0].copy()
    routed = gsbcli.predict(model, cells=new, to=2).obs
    assert list(routed["gsb_condition"]) == list(new.obs["arm"][routed["gsb_source"].astype(str)])
    del new.obs["arm"]
    assert gsbcli.predict(model, cells=new, to=2).obs["gsb_condition"].value_counts().tolist() == [80, 80]


def test_moments_and_a_prior_of_all_arms_give_the_same_fit(gsb, saved, uneven, tmp_path):
    cells, flags = saved(uneven.copy()), ("--condition-key", "arm")
    moments, prior, model = tmp_path / "a.yaml", tmp_path / "b.yaml", tmp_path / "m.h5ad"
    gsb("moments", cells, *flags, "-o", moments)
    gsb("prior", moments, "-o", prior)
    spans = [
        (one["condition"], one["start"], one["end"]) for one in yaml.safe_load(prior.read_text())["intervals"]
    ]
    assert sorted(spans) == [("KO/=1", 0, 2), ("KO/=1", 2, 3), ("WT", 0, 1), ("WT", 1, 2), ("WT", 2, 4)]
    gsb("fit", cells, *flags, "--prior", prior, "--trainer", "none", "-o", model)
    paths = [gsbcli.predict(one).obsm["X_pca"] for one in (gsbcli.load(model), gsbcli.fit(uneven, **QUICK))]
    np.testing.assert_allclose(*paths, atol=1e-6)
    gsb.fails("fit", cells, "--prior", prior, "-o", tmp_path / "pooled.h5ad", says="--condition-key")


def test_a_fit_of_several_arms_leaves_no_checkpoint(gsb, saved, uneven, tmp_path):
    config = saved({"fit": {"matching": {"max_steps": 50}}})
    gsb(
        "fit",
        saved(uneven.copy()),
        "--condition-key",
        "arm",
        "--config",
        config,
        "-o",
        tmp_path / "m[1].h5ad",
    )
    assert [path.name for path in tmp_path.iterdir()] == ["m[1].h5ad"]


def test_mistakes_name_the_arm(uneven):
    model = gsbcli.fit(uneven, **QUICK)
    with pytest.raises(gsbcli.UsageError, match=r"condition 'KO/=1'.*outside"):
        gsbcli.predict(model, to=4)
    with pytest.raises(gsbcli.UsageError, match="Did you mean 'WT'"):
        gsbcli.predict(model, condition="wt")
    with pytest.raises(gsbcli.UsageError, match="condition_key="):
        gsbcli.predict(gsbcli.fit(uneven, trainer="none"), condition="WT")
    holed = uneven.copy()
    holed.obs["arm"] = holed.obs["arm"].where(np.arange(holed.n_obs) >= 3)
    with pytest.warns(gsbcli.GsbWarning, match="3 cells have no value"):
        assert gsbcli.fit(holed, **QUICK).n_obs == uneven.n_obs - 3


def test_the_fates_of_an_arm_are_those_that_it_has_alone(uneven):
    together = gsbcli.fates(gsbcli.fit(uneven, **QUICK), start="all")
    straight = gsbcli.fates(uneven, start="all", label_key="kind", condition_key="arm")
    pd.testing.assert_frame_equal(straight.obsm["gsb_fates"], together.obsm["gsb_fates"])
    table = gsbcli.transitions(uneven, label_key="kind", condition_key="arm")
    for arm, end in (("WT", 4), ("KO/=1", 3)):
        alone = gsbcli.fates(uneven[uneven.obs["arm"] == arm], start="all", label_key="kind")
        pd.testing.assert_frame_equal(
            together[alone.obs_names].obsm["gsb_fates"].copy(),
            alone.obsm["gsb_fates"],
            check_index_type=False,
        )
        assert table.loc[table["condition"] == arm, "end"].max() == end


def test_starting_cells_may_belong_to_any_arms(uneven):
    model = gsbcli.fit(uneven, **QUICK)
    for names in (["WT 0 1", "KO/=1 0 2"], ["KO/=1 0 2"]):
        assert set(gsbcli.fates(model, start_cells=names).obs_names) == set(names)
        assert set(gsbcli.predict(model, start_cells=names).obs["gsb_source"]) == set(names)
    with pytest.raises(gsbcli.GsbError, match="'nobody'"):
        gsbcli.fates(model, start_cells=["WT 0 1", "nobody"])


def test_a_shared_start_has_a_fate_in_each_arm(untreated_start):
    cells = untreated_start.copy()
    fates = gsbcli.fates(cells, label_key="kind", condition_key="arm", shared_start=True, key_added="fate")
    assert fates.n_obs == 80
    for arm in ("drug", "vehicle"):
        own = fates[fates.obs["gsb_condition"] == arm].obsm["gsb_fates"]
        np.testing.assert_array_equal(cells.obsm[f"fate_{arm}"][:40], own)


def test_exported_couplings_cross_no_arms(untreated_start, uneven):
    cells, couplings = gsbcli.export(gsbcli.fit(untreated_start, shared_start=True, **QUICK), untreated_start)
    assert cells.obs_names.is_unique and list(couplings) == [(0, 1), (1, 2)]
    for coupling in couplings.values():
        rows, columns = (
            cells.obs.loc[names, "gsb_condition"].to_numpy()
            for names in (coupling.obs_names, coupling.var_names)
        )
        assert (
            coupling.X.toarray()[np.equal.outer(rows, columns)].sum() == pytest.approx(1) == coupling.X.sum()
        )
    with pytest.raises(gsbcli.UsageError, match="`condition=`"):
        gsbcli.export(gsbcli.fit(uneven, **QUICK))


def test_arms_are_compared_at_the_last_time_that_both_have(uneven):
    with pytest.warns(gsbcli.GsbWarning, match="sampling of cells"):
        shares, distances, genes = gsbcli.compare(gsbcli.fit(uneven, **QUICK))
    assert set(shares["end"]) == {2} and set(shares["baseline"]) == {"WT"}
    assert list(distances["time"]) == [0, 2] and (distances["low"] > 10).all() and genes.empty

"""The commands from moments to evaluate, as a user calls them."""

import subprocess
import sys

import anndata as ad
import numpy as np
import pytest
import yaml

import gsbcli
from gsbcli.cli.app import COMMANDS

EXACT = ("--trainer", "none")


def read(path):
    return yaml.safe_load(path.read_text())


def test_moments_and_prior_are_those_of_the_cells(gsb, branching, tmp_path):
    cells, moments, prior = branching / "cells.h5ad", tmp_path / "moments.yaml", tmp_path / "prior.yaml"
    assert gsb("moments", cells, "--n-dims", 4, "-o", moments).out == f"{moments}\n"
    gsb("prior", "-", "--noise", 0.3, "-o", prior, stdin=f"{moments}\n")
    adata = ad.read_h5ad(cells)
    first, second = (np.cov(adata.obsm["X_pca"][adata.obs["day"] == day, :4].T) for day in (0, 1))
    np.testing.assert_allclose(read(moments)["snapshots"][0]["covariance"], first, atol=1e-6)
    interval = read(prior)["intervals"][0]
    cross, noise = np.array(interval["cross_covariance"]), interval["sigma_star_squared"]
    assert noise == pytest.approx(0.3 * (first + second).trace() / 8)
    np.testing.assert_allclose(cross @ cross + noise * cross, first @ second, atol=1e-5)

    paths = []
    for flags in (["--prior", prior], ["--noise", 0.3]):
        gsb("fit", cells, "--n-dims", 4, *EXACT, *flags, "-o", tmp_path / "model.h5ad")
        paths.append(gsbcli.predict(gsbcli.load(tmp_path / "model.h5ad")).obsm["X_pca"])
    np.testing.assert_allclose(*paths, atol=1e-4)
    for flags, says in (
        ([], "4 dimensions"),
        (["--n-dims", 4, "--hold-out", 2], "times"),
        (["--n-dims", 4, "--noise", 1], "noise"),
    ):
        gsb.fails("fit", cells, "--prior", prior, *flags, "-o", tmp_path / "other.h5ad", says=["prior", says])


def test_a_prediction_has_a_row_for_each_path_and_time(gsb, branching, tmp_path):
    gsb(
        "predict", branching / "model.h5ad", "--from", 2, "--samples", 2, "--genes", "-o", tmp_path / "p.h5ad"
    )
    found, cells = ad.read_h5ad(tmp_path / "p.h5ad"), ad.read_h5ad(branching / "cells.h5ad")
    starts = cells.obs_names[cells.obs["day"] == 2]
    assert found.obs["gsb_time"].value_counts().to_dict() == dict.fromkeys([3, 4, 5.5, 7], 2 * len(starts))
    assert set(found.obs["gsb_source"]) == set(starts)
    assert not found.obs.duplicated(["gsb_time", "gsb_source", "gsb_sample"]).any()
    last = found[found.obs["gsb_time"] == 7]
    observed = np.asarray(cells[cells.obs["day"] == 7, found.var_names].X.mean(axis=0)).ravel()
    np.testing.assert_allclose(last.X.mean(axis=0), observed, atol=0.25)
    assert set(last.obs["gsb_label"]) >= {"muscle", "neuron", "skin"}


def test_paths_across_every_interval_reach_the_last_snapshot(branching):
    model, cells = (gsbcli.load(branching / f"{name}.h5ad") for name in ("model", "cells"))
    for start, end in ((0, 7), (7, 0)):
        (entry,) = gsbcli.evaluate(gsbcli.predict(model, start=start, to=end), cells)["times"]
        assert entry["at_control_size"]["w1"] < 1.1 * entry["controls"]["sampling_noise"]["w1"]
        assert entry["seen_in_training"] and entry["verdict"].startswith("seen in training")
        assert entry["labels"]["total_variation"] < 0.1 and entry["labels"]["classifier_accuracy"] > 0.85


def test_new_counts_follow_the_same_paths_as_the_fitted_cells(gsb, saved, branching, tmp_path):
    model, counts = branching / "model.h5ad", ad.read_h5ad(branching / "counts.h5ad")
    own = gsbcli.predict(gsbcli.load(model), start=1, to=3, deterministic=True)
    new = saved(counts[list(own.obs["gsb_source"]), counts.var_names[::-1]].copy())
    gsb(
        "predict", model, "--cells", new, "--from", 1, "--to", 3, "--deterministic", "-o", tmp_path / "p.h5ad"
    )
    np.testing.assert_allclose(ad.read_h5ad(tmp_path / "p.h5ad").obsm["X_pca"], own.obsm["X_pca"], atol=0.02)


def test_a_start_can_be_a_label_or_a_list_of_names(gsb, branching, tmp_path):
    model, names, output = branching / "model.h5ad", tmp_path / "names.txt", tmp_path / "p.h5ad"
    obs = gsbcli.load(model).obs.query("gsb_time == 4")
    names.write_text("\r\n".join(obs.index[:3]) + "\r\n\r\n", encoding="utf-16")
    for flags, wanted in (
        (["--start-label", "skin"], obs.index[obs["gsb_label"] == "skin"]),
        (["--start-cells", names], obs.index[:3]),
    ):
        gsb("predict", model, "--from", 4, "--to", 7, *flags, "-o", output)
        assert list(ad.read_h5ad(output).obs["gsb_source"]) == list(wanted)


def test_a_held_out_time_is_scored_beside_controls_of_one_size(gsb, branching, tmp_path):
    model, prediction = tmp_path / "model.h5ad", tmp_path / "p.h5ad"
    gsb("fit", branching / "cells.h5ad", "--hold-out", 2, *EXACT, "-o", model)
    gsb("predict", model, "--from", 1, "--to", "2,3", "-o", prediction)
    (entry,) = yaml.safe_load(gsb("evaluate", prediction, "--max-cells", 150).out)["times"]
    controls = entry["controls"]
    assert entry["time"] == 2 and not entry["seen_in_training"] and entry["verdict"].startswith("better than")
    assert set(controls) == {
        "previous_snapshot",
        "next_snapshot",
        "random_coupling",
        "gaussian_bridge",
        "sampling_noise",
    }
    assert {control["n_cells"] for control in controls.values()} == {entry["n_observed"]} == {150}
    assert (
        controls["sampling_noise"]["energy"]
        < controls["random_coupling"]["energy"]
        < controls["next_snapshot"]["energy"]
    )
    gsb.fails("predict", model, "--from", 2, "-o", tmp_path / "q.h5ad", says="held out")


def test_data_in_another_embedding_is_refused(branching):
    model, counts = gsbcli.load(branching / "model.h5ad"), ad.read_h5ad(branching / "counts.h5ad")
    other = gsbcli.preprocess(counts[::3].copy(), time_key="day")
    with pytest.raises(gsbcli.GsbError, match="another embedding"):
        gsbcli.evaluate(gsbcli.predict(model, to=1), other)


def test_a_flag_beats_the_config_which_beats_the_default(gsb, saved, branching, tmp_path):
    config, model = saved({"noise": 0.5, "seed": 4, "fit": {"trainer": "none"}}), tmp_path / "model.h5ad"
    assert (
        gsb("fit", branching / "cells.h5ad", "--config", config, "--noise", 2, "--quiet", "-o", model).err
        == ""
    )
    info = yaml.safe_load(gsb("info", model).out)
    assert (info["kind"], info["seed"], info["details"]["noise"]) == ("model", 4, [2] * 4)
    assert info["inputs"] == [str(branching / "cells.h5ad")] and "numpy" in info["versions"]


@pytest.mark.parametrize(
    ("call", "says"),
    [
        ("fit counts.h5ad --time-key day", "gsb preprocess"),
        ("fit cells.h5ad --time-key dya", "'day'"),
        ("fit cells.h5ad --label-key celltype", "cell_type"),
        ("fit cells.h5ad --hold-out 3", "0, 1, 2, 4, 7"),
        ("fit cells.h5ad --hold-out 0,1,2,4", "two time points"),
        ("fit cells.h5ad --noise -1", "--noise"),
        ("fit cells.h5ad --n-dims 31", "has 30"),
        ("fit cells.h5ad --trainer adam", "matching"),
        ("fit cells.h5ad --trainer score", "--from-noise"),
        ("fit cells.h5ad --growth-key cell_type", "multiplies"),
        ("fit model.h5ad", "gsb model file"),
        ("fit absent.h5ad", "does not exist"),
        ("prior cells.h5ad", "gsb moments"),
        ("predict cells.h5ad", "gsb fit"),
        ("predict model.h5ad --to 8", "outside the fitted range"),
        ("predict model.h5ad --to nan", "--to"),
        ("predict model.h5ad --from 7", "last time"),
        ("predict model.h5ad --start-label neuron", "progenitor"),
        ("predict model.h5ad --samples 1000000000", "limit is 20,000,000"),
        ("evaluate model.h5ad", "gsb predict"),
        ("generate model.h5ad", "--from-noise"),
        ("fates model.h5ad --from 7", "both 7"),
        ("perturb model.h5ad --set g12=1", "'G12'"),
        ("perturb model.h5ad --set G12", "NAME=VALUE"),
        ("drivers model.h5ad", "gsb fates"),
        ("validate cells.h5ad --times 0", "inner"),
        ("validate cells.h5ad --clone-key clone", "neither obs nor obsm"),
        ("run counts.h5ad --time-key hour", "hour"),
    ],
)
def test_a_wrong_call_is_explained_and_leaves_nothing(gsb, branching, tmp_path, call, says):
    command, source, *flags = call.split()
    gsb.fails(command, branching / source, *flags, "-o", tmp_path / "out", says=says)
    assert not list(tmp_path.iterdir())


def test_the_expression_itself_can_be_the_embedding(gsb, branching, tmp_path):
    model, prediction = tmp_path / "model.h5ad", tmp_path / "p.h5ad"
    gsb("fit", branching / "cells.h5ad", "--use-rep", "X", "--times", "0,1", *EXACT, "-o", model)
    gsb("predict", model, "--to", 1, "--genes", "-o", prediction)
    found = ad.read_h5ad(prediction)
    np.testing.assert_array_equal(found.X, found.obsm["X"])
    (entry,) = yaml.safe_load(gsb("evaluate", prediction, "--max-cells", 100).out)["times"]
    assert found.n_vars == 600 and entry["energy"] < entry["controls"]["previous_snapshot"]["energy"]


def test_commands_import_only_what_they_need(branching, tmp_path):
    def imported(*calls):
        code = "import sys; from gsbcli.cli.app import app\n"
        code += "".join(f"app({[str(part) for part in call]}, standalone_mode=False)\n" for call in calls)
        done = subprocess.run(
            [sys.executable, "-c", code + "print(*sys.modules)"], capture_output=True, text=True, check=True
        )
        return set(done.stdout.splitlines()[-1].split())

    assert not imported(["--help"], *([name, "--help"] for name in COMMANDS)) & {"numpy", "pandas"}
    cells, (moments, prior, model, moved) = branching / "cells.h5ad", (tmp_path / name for name in "abcd")
    light = imported(
        ["moments", cells, "-o", moments],
        ["prior", moments, "-o", prior],
        ["fit", cells, *EXACT, "-o", model],
        ["predict", model, "--to", 1, "-o", moved],
        ["evaluate", moved, "--max-cells", 50],
        ["info", branching / "model.h5ad"],
    )
    assert "scipy.optimize" in light and not light & {"torch", "scanpy"}


@pytest.fixture
def toy(course):
    rng = np.random.default_rng(0)
    return course(
        {t: rng.normal(10 * t, 1, (30, 2)) for t in (0.1, 0.15, 0.2)}, kind=np.resize([0, 1, np.nan], 90)
    )


def test_evaluate_reads_times_as_the_fit_did(gsb, saved, branching, tmp_path):
    config = saved({"data": {"time_key": "day"}, "evaluate": {"max_cells": 50}})
    gsb(
        "fit",
        branching / "cells.h5ad",
        "--map-time",
        "1=2",
        "--map-time",
        "2=3",
        *EXACT,
        "-o",
        tmp_path / "m.h5ad",
    )
    gsb("predict", tmp_path / "m.h5ad", "--to", "0,1,2,3", "-o", tmp_path / "p.h5ad")
    times = yaml.safe_load(gsb("evaluate", tmp_path / "p.h5ad", "--config", config).out)["times"]
    assert [(entry["time"], entry["seen_in_training"]) for entry in times] == [
        (0, True),
        (2, True),
        (3, True),
    ]
    assert times[0]["verdict"].startswith("the start")


def test_a_time_map_is_applied_once(branching):
    swap = {"1": 2, "2": 1}
    cells = gsbcli.preprocess(
        ad.read_h5ad(branching / "counts.h5ad")[::10].copy(),
        time_key="day",
        config={"data": {"time_map": swap}},
    )
    model = gsbcli.fit(cells, trainer="none", config={"data": {"time_map": swap | {"7": 8}}})
    assert dict(zip(cells.obs["day"], model.obs["gsb_time"], strict=True)) == {0: 0, 1: 2, 2: 1, 4: 4, 7: 8}


def test_files_that_changed_after_the_fit_are_not_trusted(gsb, saved, toy, tmp_path):
    cells, model, moved = saved(toy), tmp_path / "m.h5ad", tmp_path / "p.h5ad"
    gsb("fit", cells, *EXACT, "-o", model)
    gsb("predict", model, "-o", moved)
    before = yaml.safe_load(gsb("evaluate", moved).out)["times"]
    toy.obsm["X_other"] = toy.obsm["X_pca"] = -toy.obsm["X_pca"]
    toy.write_h5ad(cells)
    assert yaml.safe_load(gsb("evaluate", moved).out)["times"] == before  # from the model's own cells
    assert "other coordinates" in gsb("evaluate", moved, "--data", cells).err
    gsb.fails("evaluate", moved, "--data", cells, "--use-rep", "X_other", says="X_other")
    gsb("fit", cells, *EXACT, "-o", model)
    gsb.fails("evaluate", moved, says="--data")


def test_the_api_keeps_times_labels_and_memory_apart(toy):
    model = gsbcli.fit(toy, label_key="kind", hold_out=0.15, trainer="none")
    assert not np.shares_memory(gsbcli.fit(toy, trainer="none").obsm["X_pca"], toy.obsm["X_pca"])
    assert gsbcli.predict(model, start_labels="1").obs["gsb_time"].value_counts().to_dict() == {
        0.15: 10,
        0.2: 10,
    }


def test_a_model_of_a_bare_x_takes_new_cells_by_gene_name(toy):
    toy = ad.AnnData(np.round(10 + toy.obsm["X_pca"]), toy.obs)
    model, first = gsbcli.fit(toy, use_rep="X", trainer="none"), toy[:30, ["1", "0"]].copy()
    np.testing.assert_allclose(gsbcli.predict(model, cells=first).obsm["X"], gsbcli.predict(model).obsm["X"])
    with pytest.raises(gsbcli.GsbError, match="another embedding"):
        gsbcli.evaluate(gsbcli.predict(model), toy[:, ["1", "0"]].copy())


def test_an_edited_prior_is_refused_and_a_priors_settings_are_recorded(gsb, saved, toy, tmp_path):
    cells, moments, prior, model = saved(toy), tmp_path / "a.yaml", tmp_path / "b.yaml", tmp_path / "m.h5ad"
    gsb("moments", cells, "--shrinkage", "ledoit-wolf", "-o", moments)
    gsb("prior", moments, "--noise", 1, "-o", prior)
    gsb("fit", cells, "--prior", prior, *EXACT, "-o", model)
    settings, edited = yaml.safe_load(gsb("info", model).out)["settings"], read(prior)
    assert (settings["noise"], settings["moments"]) == (1, {"shrinkage": "ledoit-wolf"})
    edited["intervals"][0]["noise"] = 2
    gsb.fails("fit", cells, "--prior", saved(edited), "-o", tmp_path / "other.h5ad", says="does not follow")

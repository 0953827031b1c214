"""Validation says when a model helps, when it does not, and which noise the clones prefer."""

import numpy as np
import pytest
import yaml
from scipy import sparse

import gsbcli

EXACT = ("--trainer", "none")


def validate(gsb, path, *flags):
    gsb("validate", path, *EXACT, *flags, "-o", path.with_name("validation.yaml"))
    return yaml.safe_load(path.with_name("validation.yaml").read_text())


def test_each_inner_time_gets_a_verdict_over_seeds_and_noises(gsb, saved, course):
    rng = np.random.default_rng(0)
    cells = course({t: rng.normal(size=(150, 3)) + place for t, place in enumerate([0, 2, 4, 4, 0])})
    result = validate(gsb, saved(cells), "--seeds", 2, "--noises", "0.1,20")
    verdicts = [entry["verdict"] for entry in result["times"]]
    assert (
        verdicts[0].startswith("better than")
        and verdicts[1:] == ["no better than the neighbouring snapshot"] * 2
    )
    first = result["times"][0]
    assert [one["seed"] for one in first["seeds"]] == [0, 1]
    assert first["w1"] == pytest.approx(np.mean([one["w1"] for one in first["seeds"]]))
    low, high = (level["times"][0]["energy"] for level in result["noises"])
    assert low < high


@pytest.mark.parametrize("true_noise", [0.05, 3.0])
def test_clones_recommend_the_true_noise_from_two_time_points(gsb, saved, course, true_noise):
    rng, gain = np.random.default_rng(0), 2 / (np.hypot(2, true_noise) + true_noise)
    early = rng.normal(size=(800, 1))
    late = gain * early + np.sqrt(true_noise * gain) * rng.normal(size=early.shape)
    barcodes = np.tile([f"clone{number}" if number < 700 else "" for number in range(800)], 2)
    cells = course(
        {0: early, 1: late}, side=np.where(np.vstack([early, late])[:, 0] > 0, "up", "down"), clone=barcodes
    )
    cells.obsm["X_clone"] = sparse.vstack([sparse.eye(800, 700)] * 2, format="csr")
    path, flags = saved(cells), ["--label-key", "side", "--seeds", 1, "--noises", "0.05,3,100"]
    by_column, by_matrix = (validate(gsb, path, *flags, "--clone-key", key) for key in ("clone", "X_clone"))
    assert by_column["recommended_noise"] == true_noise and by_column["clones"] == by_matrix["clones"]
    clones = by_column["clones"]
    assert clones["n_clones"] == {"choosing": 350, "scoring": 350} and by_column["times"] == []
    assert (
        clones["control_brier"] == pytest.approx(0.5, abs=0.01) and clones["brier"] < clones["control_brier"]
    )
    gsb.fails("validate", path, "-o", path.with_name("other.yaml"), says="--clone-key")


def test_the_control_has_the_models_curves_so_only_training_can_lead_it(course):
    rng = np.random.default_rng(0)
    cells = course({t: rng.normal(0, 0.3, (200, 2)) + np.array([t, t**2]) for t in range(4)})
    found = {}
    for shape in ("straight", "curved"):
        config = {"fit": {"mean_path": shape, "cell_paths": shape}}
        (entry,) = gsbcli.validate(cells, times=1, seeds=1, trainer="none", config=config)["times"]
        found[shape] = entry["controls"]["gaussian_bridge"]["energy"]
        assert found[shape] == pytest.approx(entry["at_control_size"]["energy"], rel=0.25)
    assert found["curved"] < 0.6 * found["straight"]


def test_validation_is_the_same_on_any_threads(course):
    rng = np.random.default_rng(0)
    cells = course({t: rng.normal(t, 1, (60, 2)) for t in range(4)})
    config = {"fit": {"matching": {"max_steps": 20}}}
    one, two = (gsbcli.validate(cells, seeds=2, threads=count, config=config)["times"] for count in (1, 2))
    assert one == two

"""Barcodes as a guide to fates, and as a check on them."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.analysis.fates.barcodes import clone_matrix


def barcoded(course, rule, n_clones=300):
    """A clone has a cell at day 0 and two at day 1. Transport follows the first axis, fate the `rule`."""
    rng = np.random.default_rng(0)
    early = rng.normal(size=(n_clones, 2))
    is_a = np.repeat(rule(early, rng), 2)
    late = rng.normal(size=(2 * n_clones, 2)) + np.outer(np.where(is_a, -3, 3), [1, 0])
    clones = np.concatenate([np.arange(n_clones), np.repeat(np.arange(n_clones), 2)])
    kinds = [*["P"] * n_clones, *np.where(is_a, "A", "B")]
    return course({0: early, 1: late}, kind=kinds, clone=np.where(clones % 2, clones, -1)), is_a[::2]


def test_half_the_clones_correct_the_fates_of_the_others(gsb, course, saved, tmp_path):
    cells, is_a = barcoded(course, lambda early, _: early[:, 1] > 0)
    gsb("fit", saved(cells), "--label-key", "kind", "--trainer", "none", "-o", tmp_path / "m.h5ad")
    outcome = gsb("fates", tmp_path / "m.h5ad", "--clone-key", "clone", "-o", tmp_path / "f.h5ad")
    guided, plain = ad.read_h5ad(tmp_path / "f.h5ad"), gsbcli.fates(cells, label_key="kind")
    skills = [
        1 - np.square(one.obsm["gsb_fates"]["A"] - is_a)[::2].mean() / is_a.var() for one in (guided, plain)
    ]
    assert skills[0] > 0.7 and skills[1] < 0
    # What is reported of held-out clones holds for the cells that had no barcode.
    report = gsbcli.info(tmp_path / "f.h5ad")["details"]["clones"]
    assert [report["skill"], report["skill_without_clones"]] == pytest.approx(skills, abs=0.2)
    assert report["beats_composition"] and f"gain is {report['gain']:.2f}" in outcome.err
    table = guided.uns["gsb_transitions"].set_index("to_label")["probability"]
    pd.testing.assert_series_equal(table, guided.obsm["gsb_fates"].mean(), check_names=False)


def test_clones_that_contradict_the_fates_are_the_first_thing_said(gsb, course, saved, tmp_path):
    cells, _ = barcoded(course, lambda early, rng: rng.random(len(early)) < 0.5)
    outcome = gsb(
        "fates", saved(cells), "--label-key", "kind", "--clone-key", "clone", "-o", tmp_path / "f.h5ad"
    )
    assert outcome.err.startswith("Warning: On 150 held-out clones, fates are ")
    assert gsbcli.info(tmp_path / "f.h5ad")["details"]["clones"]["skill"] < 0.05


def test_clones_leave_terminal_cells_alone(course):
    cells, _ = barcoded(course, lambda early, _: early[:, 1] > 0)
    cells.obs.loc[cells.obs_names[:60], "kind"] = "A"
    found = gsbcli.fates(cells, label_key="kind", clone_key="clone", terminal="A")
    assert (found.obsm["gsb_fates"]["A"].iloc[:60] == 1).all()


def test_the_recommended_noise_gives_the_score_that_was_reported(course):
    cells, is_a = barcoded(course, lambda early, rng: early[:, 0] + rng.normal(size=len(early)) < 0)
    result = gsbcli.validate(cells, label_key="kind", clone_key="clone", seeds=1)
    assert result["clones"]["beats_composition"] and 0.1 < result["recommended_noise"] < 10
    model = gsbcli.fit(cells, label_key="kind", trainer="none", noise=result["recommended_noise"])
    brier = 2 * np.square(gsbcli.fates(model).obsm["gsb_fates"]["A"] - is_a)[1::2].mean()
    (score,) = (one for one in result["clones"]["scores"] if one["noise"] == result["recommended_noise"])
    assert brier == pytest.approx((score["brier"] + score["brier_choosing"]) / 2, abs=1e-3)


def test_a_model_in_memory_needs_its_cells_for_barcodes(course):
    model = gsbcli.fit(
        barcoded(course, lambda early, _: early[:, 1] > 0)[0], label_key="kind", trainer="none"
    )
    with pytest.raises(gsbcli.GsbError, match="`data=`"):
        gsbcli.fates(model, clone_key="clone")


def sisters_in(barcodes):
    """Which cells share a clone, with the warnings."""
    cells = ad.AnnData(obs=pd.DataFrame({"clone": barcodes}, index=map(str, range(len(barcodes)))))
    with warnings.catch_warnings(record=True, action="always") as caught:
        matrix = clone_matrix(cells, "clone")
    return (matrix @ matrix.T).toarray() > 0, " ".join(str(one.message) for one in caught)


PAIRS = np.arange(40) // 2 + 1


@pytest.mark.parametrize(
    ("form", "placeholder", "is_guess"),
    [
        *(
            ("clone{}", text, False)
            for text in ("unassigned", "No barcode", "N/A", "-", "not_detected", None)
        ),
        ("day2_{}", "day2_nan", False),
        ("clone_{}", "clone_-1", False),
        ("clone{}", "tbd", True),
        ("{}", "0", True),
        ("{}.0", "9999.0", True),
    ],
)
def test_a_placeholder_is_no_clone(form, placeholder, is_guess):
    shared, said = sisters_in([*map(form.format, PAIRS), *[placeholder] * 30])
    np.testing.assert_array_equal(shared[:40, :40], np.equal.outer(PAIRS, PAIRS))
    assert not shared[40:].any() and (repr(placeholder) in said) == is_guess


def test_a_giant_clone_is_kept_and_named():
    shared, said = sisters_in([*map("clone{}".format, PAIRS), *["clone77"] * 60])
    assert shared[40:, 40:].all() and "'clone77' holds 60%" in said


@pytest.mark.parametrize("join", [";".join, ", ".join, "|".join, " ".join, "_".join, list, str])
def test_a_cell_may_list_several_barcodes(join):
    shared, _ = sisters_in([join(tags) for tags in (["t1", "t2"], ["t2"], ["t3", "t4", "t5"], ["t5", "t6"])])
    np.testing.assert_array_equal(shared, np.kron(np.eye(2), np.ones((2, 2))))


@pytest.mark.parametrize("form", ["mouse1|clone{}", "1_{}", "clone {}", "1,{}", "ACGTACGT-{}"])
def test_a_name_of_two_parts_is_no_list(form):
    np.testing.assert_array_equal(sisters_in([*map(form.format, PAIRS)])[0], np.equal.outer(PAIRS, PAIRS))

"""Numbered, missing and odd labels, backed AnnData, and calls from several threads."""

import threading
import warnings

import anndata as ad
import numpy as np
import pytest

import gsbcli
from gsbcli.data.names import labels_named
from gsbcli.errors import GsbWarning, UsageError
from gsbcli.log import keeping_warning_filters, only_gsb_warnings

KEYS = {"label_key": "kind", "condition_key": "arm"}


@pytest.fixture
def cells(course):
    rng, kind = np.random.default_rng(0), np.arange(80) % 2
    snapshots = {time: rng.normal(size=(80, 2)) + 4 * kind[:, None] for time in (0, 1, 2)}
    return course(snapshots, kind=np.tile(kind, 3).astype(float), arm=np.arange(240) // 2 % 2)


@pytest.mark.parametrize("one", [1, 1.0, np.int64(1), [1.0], np.array([1])])
def test_labels_may_be_numbers(cells, one):
    fates = gsbcli.fates(cells, start_labels=one, terminal=one, condition=0.0, **KEYS)
    assert list(fates.obs_names) == list(cells.obs.query("kind == 1 and arm == 0 and gsb_time == 0").index)


def test_backed_objects_work_or_say_what_to_do(cells, saved, tmp_path):
    model = gsbcli.fit(cells, trainer="none", **KEYS)
    gsbcli.save(model, tmp_path / "model.h5ad")
    backed = ad.read_h5ad(tmp_path / "model.h5ad", backed="r")
    np.testing.assert_allclose(*(gsbcli.fates(one).obsm["gsb_fates"] for one in (backed, model)))
    gsbcli.save(backed, tmp_path / "again.h5ad")
    assert gsbcli.load(tmp_path / "again.h5ad").shape == model.shape
    view = ad.read_h5ad(saved(ad.AnnData(np.ones((240, 1)), cells.obs, obsm=dict(cells.obsm))), backed="r")[
        :160
    ]
    for call in (
        lambda: gsbcli.fates(view, key_added="fate", **KEYS),
        lambda: gsbcli.evaluate(gsbcli.predict(model, to=1), view),
    ):
        with pytest.raises(UsageError, match="to_memory"):
            call()


@pytest.mark.parametrize("missing", [None, ""])
def test_an_arm_without_labels_does_not_stop_a_run(gsb, cells, saved, tmp_path, missing):
    cells.obs["kind"] = np.where(cells.obs["arm"], missing, np.where(cells.obs["kind"], "A", "B"))
    flags = "--label-key", "kind", "--condition-key", "arm", "--trainer", "none"
    said = gsb("run", saved(cells), *flags, "-o", tmp_path / "run").err
    assert "In the condition '1': No cell has a label" in said and (tmp_path / "run/report.html").exists()
    obs = ad.read_h5ad(tmp_path / "run/prediction.h5ad").obs
    assert (obs["gsb_label"].isna() == (obs["gsb_condition"] == "1")).all()


def test_control_characters_never_reach_the_terminal(gsb, cells, saved, tmp_path):
    cells.obs["kind"] = np.where(cells.obs["kind"], "\x1b[31mred", "b\x07\r\x9b")
    said = gsb("fates", saved(cells), "--label-key", "kind", "-o", tmp_path / "fates.h5ad").err
    assert r"\x1b[31mred" in said and not set(said) & set("\x1b\x07\r\x9b")


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["CD4-positive, alpha-beta T cell"], ["CD4-positive, alpha-beta T cell"]),
        (["B,CD4-positive, alpha-beta T cell, A"], ["B", "CD4-positive, alpha-beta T cell", "A"]),
        (["A", "B"], ["A", "B"]),
        (["A,B"], ["A,B"]),
        (["B, other"], ["B", "other"]),
    ],
)
def test_a_label_may_hold_a_comma(texts, expected):
    assert list(labels_named(texts, ["A", "B", "A,B", "CD4-positive, alpha-beta T cell"])) == expected


@pytest.mark.parametrize("name", ["CD4-positive, alpha-beta T cell", "T,NK"])
def test_the_terminal_flag_takes_a_label_with_a_comma(gsb, course, saved, tmp_path, name):
    points, kinds = np.random.default_rng(0).normal(size=(2, 60, 2)), np.tile([name, "B", "C"], 40)
    cells, flags = saved(course(dict(enumerate(points)), kind=kinds)), ["--label-key", "kind", "--terminal"]
    for given in (f"{name},B", f"B, {name}"):
        gsb("fates", cells, *flags, given, "--proportions", "trusted", "-o", tmp_path / "fates.h5ad")
        fates = gsbcli.load(tmp_path / "fates.h5ad").obsm["gsb_fates"]
        assert fates[name][::3].min() == fates["B"][1::3].min() == pytest.approx(1)
        assert fates["C"][2::3].max() < 1


def test_one_threads_silence_is_its_own():
    with warnings.catch_warnings(record=True, action="always") as caught, only_gsb_warnings():
        warnings.warn("muted", stacklevel=1)
        warnings.warn("ours", GsbWarning, stacklevel=1)
        (other := threading.Thread(target=warnings.warn, args=("another thread's",))).start()
        other.join()
    assert [str(one.message) for one in caught] == ["ours", "another thread's"]


def test_filters_that_overlapping_calls_leave_behind_are_removed():
    def leaky_call():
        with keeping_warning_filters():
            warnings.simplefilter("ignore")

    before = list(warnings.filters)
    with keeping_warning_filters():
        (other := threading.Thread(target=leaky_call)).start()
        other.join()
    assert warnings.filters == before

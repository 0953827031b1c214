"""Verdicts claim no more than the figures show."""

import numpy as np
import pytest

from gsbcli.analysis.evaluation.distances import Population
from gsbcli.analysis.evaluation.scoring import Scorer
from gsbcli.analysis.evaluation.verdicts import Grade, Verdict, judge, overall
from gsbcli.config.analyses import EvaluateSettings
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse


def trial(seed, n_dims, gap, place):
    """A sample centred on `place` as the prediction of cells at `gap`, beside a previous snapshot at 0."""
    predicted, previous, observed = np.random.default_rng(seed).normal(size=(3, 200, n_dims))
    predicted[:, 0] += place
    observed[:, 0] += gap
    cells = TimeCourse(None, observed, np.ones(200), "X_pca")
    scorer = Scorer(cells, EvaluateSettings(max_cells=40), Runtime(seed=seed, threads=1))
    entry = scorer.score(
        Population(predicted), np.arange(200), {"previous_snapshot": Population(previous)}, seed
    ) | {"seen_in_training": False}
    return entry | {"verdict": judge(entry)}


@pytest.mark.parametrize(("n_dims", "gap", "trials"), [(2, 3, 120), (30, 5, 40)])
def test_the_previous_snapshot_seldom_beats_itself(n_dims, gap, trials):
    entries = [trial(seed, n_dims, gap, place=0) for seed in range(trials)]
    assert sum(Verdict.of(entry).grade != Grade.NO_BETTER for entry in entries) <= trials / 20
    controls = [entry["controls"]["previous_snapshot"] for entry in entries]
    for key in ("w1", "energy"):
        leads = [c[key] - e["at_control_size"][key] for c, e in zip(controls, entries, strict=True)]
        assert 0.7 < np.mean([c[f"{key}_lead_error"] for c in controls]) / np.std(leads) < 1.5


def test_a_prediction_that_goes_most_of_the_way_is_better():
    assert {judge(trial(seed, 5, gap=3, place=2)).grade for seed in range(5)} == {Grade.BETTER}


def entry_with(w1, energy):
    """At 1 and 1, far ahead of the previous snapshot, and beside a Gaussian bridge with these figures."""
    controls = {"previous_snapshot": {"w1": 9, "energy": 9}, "gaussian_bridge": {"w1": w1, "energy": energy}}
    entry = {"at_control_size": {"w1": 1, "energy": 1, "n_cells": 1000}, "controls": controls}
    entry["seen_in_training"] = False
    return entry | {"verdict": judge(entry)}


@pytest.mark.parametrize(("w1", "energy", "caveat"), [(2, 1, True), (1, 2, True), (2, 2, False)])
def test_only_a_lead_on_both_measures_drops_the_caveat(w1, energy, caveat):
    entry = entry_with(w1, energy)
    for words in (entry["verdict"], overall([entry])[1]):
        assert ("not clearly better than the Gaussian bridge" in words) == caveat


@pytest.mark.parametrize(
    ("verdicts", "expected", "says"),
    [
        ([Verdict.BETTER, Verdict.BETTER, Verdict.SEEN], "better", "both left-out times"),
        ([Verdict.BETTER, Verdict.NO_BETTER], "partly better", "1 of 2"),
        (
            ["closer than the neighbouring snapshots on energy distance, but not on W1", Verdict.NO_BETTER],
            "partly better",
            "not on W1",
        ),
        ([Verdict.NO_BETTER], "no better", "the left-out time"),
        ([Verdict.SEEN], "not tested", "seen in training"),
        ([], "not tested", "No prediction"),
    ],
)
def test_times_are_summed_up_in_the_same_words(verdicts, expected, says):
    found, sentence = overall([{"verdict": one, "seen_in_training": "seen" in one} for one in verdicts])
    assert found == expected and says in sentence

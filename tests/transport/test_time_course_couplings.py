"""The couplings of a time course: what they answer, and the parts of their cost."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gsbcli.analysis.fates.tables import FateTables
from gsbcli.answers import solving_once
from gsbcli.data.course import TimeCourse
from gsbcli.transport import coupling
from gsbcli.transport.couplings import couple


def clouds(*groups, growth=None):
    """Each group is (time, label, cells, centre). `growth` is {(time, label): factor}."""
    rng = np.random.default_rng(0)
    sizes = [group[2] for group in groups]
    times, labels = (np.repeat([group[part] for group in groups], sizes) for part in (0, 1))
    points = np.vstack([rng.normal(centre, 1, (size, len(centre))) for *_, size, centre in groups])
    factors = growth and np.repeat([growth.get(group[:2], 1.0) for group in groups], sizes)
    names = pd.RangeIndex(len(times)).astype(str)
    return TimeCourse(names, points, times.astype(float), "X_pca", pd.Categorical(labels), factors)


@pytest.fixture(scope="module")
def forking():
    later = [(1, "A", 90, [-2, 0]), (1, "B", 30, [2, 0]), (2, "A", 150, [-4, 0]), (2, "B", 50, [4, 0])]
    return couple(clouds((0, "P", 100, [0, 0]), *later))


def test_a_whole_snapshot_is_pushed_and_pulled_onto_the_others(forking):
    for mass in forking.push(np.full(100, 0.01), 0, 2).values():
        np.testing.assert_allclose(mass, 1 / len(mass), rtol=0.02)
    for mass in forking.pull(np.full(200, 0.005), 2, 0).values():
        np.testing.assert_allclose(mass, 1 / len(mass), rtol=0.02)


def test_pushing_and_pulling_describe_one_joint_law(forking):
    early, late = (1.0 * (forking.course.at(time)[:, 0] > 0) for time in (0, 2))
    both = forking.push(early / 100, 0, 2)[2] @ late
    assert both == pytest.approx(forking.pull(late / 200, 2, 0)[0] @ early, abs=1e-3)
    assert both > 1.5 * early.mean() * late.mean()


def test_flows_have_the_labels_shares_as_their_margins(forking):
    np.testing.assert_allclose(forking.flows(0)[2], [0.75, 0.25, 0, 0], atol=2e-3)
    np.testing.assert_allclose(forking.flows(1)[:2, :2], np.diag([0.75, 0.25]), atol=0.02)


def test_steps_that_share_their_couplings_solve_them_once(forking, monkeypatch):
    solver, calls = coupling.sinkhorn, []
    monkeypatch.setattr(coupling, "sinkhorn", lambda *a, **named: calls.append(1) or solver(*a, **named))
    with solving_once():
        for noise in (None, None, 5):
            couple(replace(forking.course), noise=noise).solve(1)
    assert len(calls) == 2 * len(forking.intervals)


def test_of_two_labels_that_are_as_near_a_cell_takes_the_one_that_its_own_touches():
    square = [(0, "P", 50, [0, 99]), (0, "Q", 50, [0, -99]), (1, "A", 50, [99, 0]), (1, "B", 50, [-99, 0])]
    mingled = [(2, "P", 50, [70, 70]), (2, "A", 50, [70, 70])]
    found = couple(clouds(*square, *mingled), proportions="trusted")
    assert found.cost.of_labels[2, 1] > 1 > found.cost.of_labels[2, 0]
    assert found.flows(0)[2, 0] > 0.35  # of the half that P is; distance alone gives 0.25


def test_a_shift_of_all_cells_turns_no_label_into_another():
    cells = clouds(
        (0, "A", 100, [0, 0]), (0, "B", 100, [5, 0]), (1, "A", 100, [9, 0]), (1, "B", 100, [14, 0])
    )
    assert np.trace(couple(cells, proportions="loose").flows(0)) > 0.95


def test_growth_counts_in_every_interval():
    later = [(1, "A", 100, [-9, 0]), (1, "B", 100, [9, 0]), (2, "A", 160, [-9, 0]), (2, "B", 40, [9, 0])]
    found = couple(clouds((0, "P", 100, [0, 0]), *later, growth={(1, "A"): 4.0}))
    descendants = FateTables(found).table(0, 2, 1)[:, 0].mean(axis=0)
    np.testing.assert_allclose(descendants[:2], [2, 0.5], atol=0.03)
    assert found.push(np.ones(100), 0, 2)[2].sum() == pytest.approx(250, rel=0.01)

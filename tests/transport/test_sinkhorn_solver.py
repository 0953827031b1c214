"""The general Sinkhorn solver, against POT and the closed form."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from gsbcli.errors import ConvergenceError
from gsbcli.transport import sinkhorn as solver


def plan_of(log_kernel, a, b, g):
    return np.outer(a, b) * np.exp(log_kernel + solver.row_potential(log_kernel, b, g)[:, None] + g)


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    cost = cdist(rng.normal(size=(40, 3)), rng.normal(size=(50, 3)) + 1, "sqeuclidean")
    return cost, rng.dirichlet(np.full(40, 3)), rng.dirichlet(np.full(50, 3))


def test_the_plan_is_pots(problem):
    import ot

    cost, a, b = problem
    g = solver.sinkhorn(-cost, a, b, tolerance=1e-9).require()
    np.testing.assert_allclose(plan_of(-cost, a, b, g), ot.sinkhorn(a, b, cost, 1), atol=1e-8)


def test_the_unbalanced_plan_is_pots(problem):
    import ot

    cost, a, b = problem
    g = solver.sinkhorn(-cost, a, b, relax=solver.soft_columns(2), tolerance=1e-9).require()
    expected = ot.unbalanced.sinkhorn_unbalanced(a, b, cost, 1, (np.inf, 2), reg_type="kl", stopThr=1e-12)
    np.testing.assert_allclose(plan_of(-cost, a, b, g), expected, atol=1e-8)


def test_gaussians_are_coupled_as_the_closed_form_says():
    x, even = stats.norm.ppf((np.arange(500) + 0.5) / 500), np.full(500, 1 / 500)
    log_kernel = -np.square(x[:, None] - x) / 2
    plan = plan_of(log_kernel, even, even, solver.sinkhorn(log_kernel, even, even).require())
    assert x @ plan @ x == pytest.approx((5**0.5 - 1) / 2, abs=0.005)


def test_a_little_mass_crosses_between_distant_clusters():
    x, a = np.repeat([0.0, 100.0], 20) + np.tile(np.linspace(0, 1, 20), 2), np.full(40, 1 / 40)
    log_kernel, b = -np.square(x[:, None] - x), np.repeat([0.49, 0.51], 20) / 20
    plan = plan_of(log_kernel, a, b, solver.sinkhorn(log_kernel, a, b, tolerance=1e-5).require())
    assert plan[:20, 20:].sum() == pytest.approx(0.01, abs=1e-4)


def test_problems_solved_together_get_their_own_answers(problem):
    cost, rng = problem[0], np.random.default_rng(1)
    a, b = rng.dirichlet(np.ones(40), 3).T, rng.dirichlet(np.ones(50), 3).T
    for rows, columns, g in zip(
        a.T, b.T, solver.sinkhorn(-cost, a, b, tolerance=1e-8).require().T, strict=True
    ):
        np.testing.assert_allclose(plan_of(-cost, rows, columns, g).sum(axis=0), columns, atol=1e-7)


def test_an_unfinished_solution_raises(problem, monkeypatch):
    monkeypatch.setattr(solver, "_MOST_ITERATIONS", 2)
    solution = solver.sinkhorn(-problem[0], *problem[1:])
    assert (solution.converged, solution.iterations) == (False, 2)
    with pytest.raises(ConvergenceError, match=r"marginals are off by .* Try this\."):
        solution.require("Try this.")

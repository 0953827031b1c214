"""Each measure, against a known answer or a second route."""

import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from gsbcli.analysis.evaluation.distances import Population, default_epsilon, distances
from gsbcli.errors import ConvergenceError

seeds = st.integers(0, 10_000)


@given(seeds, st.floats(-6, 6))
def test_a_translation_is_its_own_distance_at_any_scale(seed, exponent):
    cells, scale = np.random.default_rng(seed).normal(size=(30, 2)), 10**exponent
    found = distances(Population(scale * cells), Population(scale * (cells + np.array([3, 4]))), scale**2)
    assert found["w1"] == pytest.approx(5 * scale) and found["w2"] == pytest.approx(5 * scale)


@given(seeds)
def test_weighted_w1_on_a_line_is_scipys(seed):
    x, y, weights = np.random.default_rng(seed).random((3, 25))
    found = distances(Population(x[:, None], weights), Population(y[:, None]), 0.1)
    assert found["w1"] == pytest.approx(stats.wasserstein_distance(x, y, weights))


@given(seeds)
def test_energy_and_w_eps_follow_their_definitions(seed):
    rng = np.random.default_rng(seed)
    x, y, epsilon = rng.normal(size=(20, 3)), rng.normal(1, 2, (31, 3)), 1.5
    found, cost = distances(Population(x), Population(y), epsilon), cdist(x, y, "sqeuclidean")
    plan = ot.sinkhorn([], [], cost, epsilon, method="sinkhorn_log", numItermax=10_000)
    assert found["energy"] == pytest.approx(2 * cdist(x, y).mean() - pdist(x).mean() - pdist(y).mean())
    assert found["w_eps"] == pytest.approx((plan * (cost + epsilon * (np.log(plan) - 1))).sum(), abs=1e-4)


@given(seeds)
def test_w_eps_converges_between_distant_clusters_of_unequal_size(seed):
    rng, centres = np.random.default_rng(seed), 30 * np.eye(3)
    x, y = (centres[rng.integers(3, size=n)] + rng.normal(size=(n, 3)) for n in (60, 71))
    epsilon = default_epsilon(y)
    found = distances(Population(x), Population(y), epsilon)
    # The entropy of any plan lies between those of a single cell and of the independent plan.
    assert 1 < (found["w2"] ** 2 - found["w_eps"]) / epsilon <= 1 + np.log(60 * 71)


@given(seeds, st.sampled_from([1, 2, 30]))
def test_samples_of_one_size_have_pots_exact_costs(seed, n_dims):
    x, y = np.random.default_rng(seed).standard_t(2, size=(2, 80, n_dims)).round(1)
    found, lengths = distances(Population(x + 1e6), Population(y + 1e6), default_epsilon(y)), cdist(x, y)
    assert found["w1"] == pytest.approx(ot.emd2([], [], lengths), rel=1e-6)
    assert found["w2"] ** 2 == pytest.approx(ot.emd2([], [], lengths**2), rel=1e-6)


def test_cells_that_are_all_alike_are_at_no_distance():
    found = distances(Population(np.ones((5, 2))), Population(np.ones((5, 2))), 1.0)
    assert found["w1"] == found["w2"] == found["energy"] == 0


@pytest.mark.filterwarnings("ignore:numItermax")
@pytest.mark.parametrize(
    "limit",
    [
        "gsbcli.analysis.evaluation.distances._SIMPLEX_ITERATIONS",
        "gsbcli.transport.sinkhorn._MOST_ITERATIONS",
    ],
)
def test_an_unfinished_solver_gives_no_number(monkeypatch, limit):
    monkeypatch.setattr(limit, 1)
    x, y = np.random.default_rng(0).normal(size=(2, 200, 2))
    with pytest.raises(ConvergenceError, match="did not converge"):
        distances(Population(x), Population(y[1:]), 0.02)


def test_weighted_cells_are_drawn_once_each_and_as_often_as_they_weigh():
    weights, rng = np.arange(1.0, 11), np.random.default_rng(0)
    population = Population(np.arange(10)[:, None], weights)
    draws = np.array([population.draw(4, rng).cells[:, 0] for _ in range(3000)])
    assert all(len(set(draw)) == 4 for draw in draws)
    np.testing.assert_allclose(np.bincount(draws.ravel()) / draws.size, weights / weights.sum(), atol=0.01)
    assert population.draw(8, rng).weights is not None  # the heaviest would have to come twice

"""The Gaussian bridge, against known answers and by its properties."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg
from sklearn.covariance import LedoitWolf

from gsbcli.bridge.closed_form import GaussianBridge
from gsbcli.bridge.gaussian import Gaussian, bures_wasserstein_distance
from gsbcli.bridge.interval import Interval
from gsbcli.bridge.references import REFERENCES
from gsbcli.config.fitting import ReferenceSettings
from gsbcli.model.prior import explicit_reference, make_reference

ANSWERS = yaml.safe_load((Path(__file__).parents[1] / "fixtures/gaussian_answers.yaml").read_text())
each_case = pytest.mark.parametrize("case", ANSWERS["cases"], ids=lambda case: case["reference"]["name"])


def known_interval(case):
    source, target = (
        Gaussian.from_covariance(np.array(ANSWERS[f"mean{end}"]), np.array(ANSWERS[f"covariance{end}"]))
        for end in (0, 1)
    )
    return Interval(0, 1, source, target, explicit_reference(ReferenceSettings(**case["reference"]), 3))


@st.composite
def gaussian_pairs(draw, singular=True):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n_dims = draw(st.integers(1, 6))
    ranks = [draw(st.integers(1, n_dims + 1)) if singular else n_dims + 3 for _ in range(2)]
    return [Gaussian(rng.normal(size=n_dims), rng.normal(size=(n_dims, rank))) for rank in ranks]


@st.composite
def intervals(draw):
    source, target = draw(gaussian_pairs())
    settings = ReferenceSettings(name=draw(st.sampled_from(sorted(REFERENCES))))
    reference = make_reference(settings, draw(st.floats(0.01, 5)), 1.0, len(source.mean))
    return Interval(0, 1, source, target, reference)


@each_case
def test_known_answers(case):
    interval, x = known_interval(case), np.array(ANSWERS["x"])
    assert_allclose(interval.sigma_star_squared, case["sigma_star_squared"], atol=1e-7)
    assert_allclose(interval.cross_covariance, case["cross_covariance"], atol=1e-7)
    for at in case["at"]:
        mean, covariance = interval.marginal(at["t"])
        assert_allclose(mean, at["mean"], atol=1e-7)
        assert_allclose(covariance, at["covariance"], atol=1e-7)
        assert_allclose(interval.forward_drift(x, at["t"]), at["forward_drift"], atol=1e-6)
        assert_allclose(interval.backward_drift(x, at["t"]), at["backward_drift"], atol=1e-6)


@given(intervals())
def test_ends_are_met(interval):
    for t, end in ((0, interval.source), (1, interval.target)):
        mean, covariance = interval.marginal(t)
        assert_allclose(mean, end.mean, atol=1e-10)
        assert_allclose(covariance, end.covariance, atol=1e-10)


@given(intervals())
def test_cross_covariance_solves_its_quadratic(interval):
    cross = interval.cross_covariance
    product = interval.source.covariance @ interval.target.covariance
    assert_allclose(cross @ cross + interval.sigma_star_squared * cross, product, atol=1e-8)


@given(intervals(), st.floats(0.05, 0.95))
def test_drift_matrices_are_symmetric(interval, t):
    identity = np.eye(len(interval.source.mean))
    for drift in (interval.forward_drift, interval.backward_drift):
        matrix = drift(identity, t) - drift(0 * identity, t)
        assert_allclose(matrix, matrix.T, atol=1e-9)


@given(intervals(), st.floats(0, 1))
def test_both_conditionals_average_to_the_marginal(interval, t):
    mean, covariance = interval.marginal(t)
    for conditional, end in ((interval.given_start, interval.source), (interval.given_end, interval.target)):
        centre, within = conditional(end.mean, t)
        spread = conditional(end.mean + end.factor.T, t)[0] - centre
        assert_allclose(centre, mean, atol=1e-9)
        assert_allclose(within + spread.T @ spread, covariance, atol=1e-8)


@given(gaussian_pairs(singular=False), st.floats(0, 1))
def test_no_noise_gives_the_bures_wasserstein_geodesic(pair, t):
    source, target = pair
    root = linalg.sqrtm(source.covariance)
    monge = linalg.inv(root) @ linalg.sqrtm(root @ target.covariance @ root) @ linalg.inv(root)
    step = (1 - t) * np.eye(len(root)) + t * monge
    covariance = GaussianBridge(source, target, 1e-10).marginal(t)[1]
    assert_allclose(covariance, step @ source.covariance @ step, atol=1e-6)
    cost = np.square(source.mean - target.mean).sum() + np.square((monge - np.eye(len(root))) @ root).sum()
    assert_allclose(bures_wasserstein_distance(source, target), np.sqrt(cost), atol=1e-6)


@given(gaussian_pairs(singular=False), st.floats(0.05, 3))
def test_hamiltonian_is_conserved(pair, s2):
    bridge = GaussianBridge(*pair, s2)

    def hamiltonian(t):
        covariance = bridge.marginal(t)[1]
        change = (bridge.marginal(t + 0.01)[1] - bridge.marginal(t - 0.01)[1]) / 0.02  # exact: Σ is quadratic
        velocity = linalg.solve_continuous_lyapunov(covariance, change)
        return np.trace(velocity @ covariance @ velocity / 2 - s2**2 / 8 * linalg.inv(covariance))

    assert_allclose([hamiltonian(t) for t in (0.3, 0.6, 0.9)], hamiltonian(0.1), rtol=1e-6, atol=1e-8)


def test_condition_number_1e16_keeps_full_precision():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    first, second = np.logspace(0, -16, 5), np.logspace(-16, 0, 5)
    ends = [Gaussian(np.zeros(5), rotation * np.sqrt(variances)) for variances in (first, second + first)]
    product = first * (second + first)
    exact = 2 * product / (np.sqrt(4 * product + 0.01) + 0.1)
    assert_allclose(GaussianBridge(*ends, 0.1).cross_covariance, (rotation * exact) @ rotation.T, atol=1e-14)


def test_exact_sampler_has_the_bridges_moments():
    bridge, rng = known_interval(ANSWERS["cases"][0]).bridge, np.random.default_rng(0)
    start = bridge.start.mean + rng.normal(size=(200_000, 3)) @ bridge.start.factor.T
    path = bridge.forward.sample(start, [0.3, 0.8, 1.0], rng)
    for p, cells in zip((0.3, 0.8, 1.0), path, strict=True):
        assert_allclose(cells.mean(axis=0), bridge.marginal(p)[0], atol=0.02)
        assert_allclose(np.cov(cells.T), bridge.marginal(p)[1], atol=0.04)
    assert_allclose(np.cov(start.T, path[-1].T)[:3, 3:], bridge.cross_covariance, atol=0.02)


@pytest.mark.parametrize("name", sorted(REFERENCES))
def test_noise_is_a_share_of_the_variance(name):
    small, large = (make_reference(ReferenceSettings(name=name), 0.3, variance, 2) for variance in (1, 400))
    assert_allclose([small.variance(1), large.variance(1)], [0.3, 120])
    assert_allclose([large.tau(0.4), large.clock(0.4)], [small.tau(0.4), small.clock(0.4)])


@pytest.mark.parametrize("n_cells", [4, 60])
def test_moments_of_cells(n_cells):
    rng = np.random.default_rng(0)
    cells, weights = rng.normal(size=(n_cells, 7)) * np.arange(1, 8), rng.uniform(1, 3, n_cells)
    assert_allclose(
        Gaussian.from_cells(cells, weights).covariance, np.cov(cells.T, aweights=weights), atol=1e-9
    )
    shrunk = LedoitWolf().fit(cells).covariance_ * n_cells / (n_cells - 1)
    assert_allclose(Gaussian.from_cells(cells, shrink=True).covariance, shrunk, atol=1e-9)

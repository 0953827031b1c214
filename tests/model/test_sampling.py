"""The integrators, against the exact Gaussian sampler and known solutions."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import gsbcli
from gsbcli.config.section import Runtime
from gsbcli.model import curves
from gsbcli.model.drift_basis import make_drift_basis
from gsbcli.model.fitted import DriftNetworks
from gsbcli.model.network import Network
from gsbcli.model.sampling.paths import PathSampler
from gsbcli.model.sampling.sde import SdeIntegrator
from gsbcli.model.sampling.steps import knots_through, solve_ode, with_midpoints
from gsbcli.model.storage import model_from_adata

NETWORK, PATHS, POINT = Network(3, 8, 2), 40_000, np.array([[1.0, -2.0, 0.5]])
REFERENCES = [
    {"name": "bm"},
    {"name": "ve", "sigma_max": 2},
    {"name": "vp", "beta_max": 4},
    {"name": "subvp", "beta_max": 4},
    {"name": "ou", "rate": 2, "shift": [1, 2, 3]},
    {"name": "bdt", "shift": [[0, 0, 0], [4, -4, 2]]},
]


def gaussian_model(course, reference, times=(1, 4)):
    rng = np.random.default_rng(0)
    cells = course({time: rng.normal(size=(300, 3)) @ rng.normal(size=(3, 3)) + time for time in times})
    noise = {} if {"sigma_max", "beta_max"} & set(reference) else {"noise": 0.5}
    return model_from_adata(gsbcli.fit(cells, trainer="none", config={"reference": reference} | noise))


def with_networks(model):
    """The same bridge, but through untrained networks and so through the integrator."""
    bases = [
        [make_drift_basis(interval, backward) for backward in (False, True)] for interval in model.intervals
    ]
    weights = NETWORK.initial_weights(2 * len(bases), torch.Generator().manual_seed(0))
    return replace(model, networks=DriftNetworks(8, 2, weights.view(len(bases), 2, -1).numpy(), bases))


def move(model, cells, start, stops, **options):
    states = PathSampler(model, start, stops, Runtime(), **options).sample(cells, np.random.default_rng(0))
    return [state.cells for state in states]


def assert_moments(cells, mean, covariance):
    spread = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((cells.mean(axis=0) - mean) / spread, 0, atol=0.03)
    np.testing.assert_allclose((np.cov(cells.T) - covariance) / np.outer(spread, spread), 0, atol=0.04)


@pytest.mark.parametrize("reference", REFERENCES, ids=lambda reference: reference["name"])
@pytest.mark.parametrize("route", [lambda model: model, with_networks], ids=["exact", "integrated"])
def test_paths_have_the_closed_form_conditionals(course, reference, route):
    model = route(gaussian_model(course, reference))
    (interval,), starts = model.intervals, np.repeat(POINT, PATHS, axis=0)
    for start, stops, given in ((1, [1.9, 4], interval.given_start), (4, [3.1, 1], interval.given_end)):
        for time, cells in zip(stops, move(model, starts, start, stops), strict=True):
            means, covariance = given(POINT, interval.local(time))
            assert_moments(cells, means[0], covariance)


def test_both_routes_give_whole_paths_alike_from_between_snapshots(course):
    model, starts = gaussian_model(course, {"name": "ve"}, (0, 1, 3)), np.repeat(POINT, PATHS, axis=0)
    exact, integrated = (
        np.hstack(move(one, starts, 0.4, [0.2, 0.8, 2, 3])) for one in (model, with_networks(model))
    )
    assert_moments(integrated, exact.mean(axis=0), np.cov(exact.T))


@pytest.mark.parametrize("reference", REFERENCES[:3], ids=lambda reference: reference["name"])
def test_the_ode_has_the_bridges_marginals_and_can_be_retraced(course, reference):
    model = gaussian_model(course, reference)
    cells, (interval,) = model.course.at(1), model.intervals
    for one in (model, with_networks(model)):
        middle, end = move(one, cells, 1, [2.5, 4], deterministic=True)
        assert_moments(middle, *interval.marginal(0.5))
        assert_moments(end, *interval.marginal(1))
        np.testing.assert_allclose(move(one, end, 4, [1], deterministic=True)[0], cells, atol=0.02)


def test_the_ode_solver_is_of_fourth_order():
    errors = []
    for steps in (8, 16):
        knots, places = knots_through(0.1, [0.9], steps)
        q = with_midpoints(knots)
        (end,) = solve_ode(lambda x, i, q=q: 4 * q[i] * x, 1.0, knots, places)
        errors.append(abs(end / np.exp(2 * (0.9**2 - 0.1**2)) - 1))
    assert 11 < errors[0] / errors[1] < 22


def test_a_learned_drift_is_integrated_to_second_order(course):
    basis = replace(make_drift_basis(gaussian_model(course, {"name": "bm"}).intervals[0], False), noise=0.0)
    weights = 0.3 * torch.randn(
        NETWORK.initial_weights(1, torch.Generator()).shape[1], generator=torch.Generator().manual_seed(0)
    )
    z = torch.tensor(POINT, dtype=torch.float32)
    ends = [
        list(SdeIntegrator(basis, NETWORK, weights, np.linspace(0.1, 0.8, n + 1)).steps(z, None))[-1][0]
        for n in (8, 16, 512)
    ]
    assert 3 < (ends[0] - ends[2]).norm() / (ends[1] - ends[2]).norm() < 5.5


def test_the_linear_correction_is_the_regression_of_looser_pairs(course, monkeypatch):
    monkeypatch.setattr("gsbcli.model.drift_basis._RIDGE", 0)
    (interval,) = gaussian_model(course, {"name": "bm"}).intervals
    first, last, q = interval.source.covariance, interval.target.covariance, np.array([0.3])
    basis = make_drift_basis(interval, False).with_pairs(interval, False, first + last)  # independent pairs
    rng = np.random.default_rng(0)
    u0, u1 = (
        rng.multivariate_normal(end.mean, end.covariance, 400_000)
        for end in (interval.source, interval.target)
    )
    z = basis.to_basis(
        0.7 * u0 + 0.3 * u1 + np.sqrt(0.21 * interval.bridge.s2) * rng.normal(size=u0.shape), 0.3
    )
    slope = np.linalg.lstsq(z, (basis.to_basis(u1, 1) - z) / 0.7, rcond=None)[0]
    # Both change the covariance at the same rate, which is all that the marginals depend on.
    ours = np.diag(basis.rates(q)[0]) + basis.linear(q)[0]
    spread = np.cov(z.T)
    np.testing.assert_allclose(spread @ ours + ours.T @ spread, spread @ slope + slope.T @ spread, atol=0.03)
    assert np.abs(basis.linear(q)).max() > 0.3


def test_a_curved_mean_path_follows_an_arc_and_changes_no_snapshot(course):
    cloud = np.random.default_rng(0).normal(0, 0.1, (200, 3))
    arc = {time: cloud + np.array([time, time**2, 0]) for time in (0.0, 1.0, 2.0, 3.0)}
    paths = {}
    for shape in ("straight", "curved"):
        model = gsbcli.fit(course(arc), trainer="none", config={"fit": {"mean_path": shape}})
        paths[shape] = move(model_from_adata(model), arc[0], 0, [1, 1.5, 2])
    np.testing.assert_allclose(paths["curved"][::2], paths["straight"][::2])
    errors = {shape: abs(path[1][:, 1].mean() - 1.5**2) for shape, path in paths.items()}
    assert errors["curved"] < 0.7 * errors["straight"]


def test_the_bends_rate_is_its_derivative():
    bend = np.array([[1.0, -2.0], [0.5, 3.0]])
    slope = (curves.shift(bend, 0.3001) - curves.shift(bend, 0.2999)) / 0.0002
    np.testing.assert_allclose(curves.shift_rate(bend, 0.3), slope, atol=1e-6)

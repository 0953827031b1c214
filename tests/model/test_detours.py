"""Paths curve toward the cells where those show a way, and nowhere else."""

import numpy as np
import pytest

import gsbcli
from gsbcli.model.curves import DetourField
from gsbcli.model.sampling.paths import velocities
from gsbcli.model.storage import model_from_adata

RADIUS = 3


def fitted(cells, shape="curved"):
    return gsbcli.fit(cells, trainer="none", noise=0.01, config={"fit": {"cell_paths": shape}})


def moved(model, **options):
    return gsbcli.predict(model, **options).obsm["X_pca"]


@pytest.fixture(scope="module")
def ring(course):
    """Two groups go opposite ways round a ring, so the population's mean shows nothing of the curve."""
    rng, snapshots = np.random.default_rng(0), {}
    for time in (0, 1):
        angles = (0.8 + 1.5 * time + 0.4 * rng.normal(size=600)) * np.resize([-1, 1], 600)
        on_ring = RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
        snapshots[time] = on_ring + rng.normal(0, 0.1, (600, 2))
    return course(snapshots)


def test_paths_keep_to_a_ring_and_end_where_they_did(ring):
    straight, curved = (
        np.split(moved(fitted(ring, shape), to=[0.5, 1]), 2) for shape in ("straight", "curved")
    )
    inside = [RADIUS - np.linalg.norm(path[0], axis=1).mean() for path in (straight, curved)]
    assert inside[0] == pytest.approx(RADIUS * (1 - np.cos(0.75)), rel=0.1)
    assert abs(inside[1]) < 0.5 * inside[0]
    np.testing.assert_array_equal(curved[1], straight[1])


def test_a_gap_between_two_clouds_is_crossed_in_a_straight_line(course):
    clouds = np.random.default_rng(0).normal(size=(2, 500, 3))
    middle = moved(fitted(course({0: clouds[0], 1: clouds[1] + [10, 0, 0]})), to=0.5)
    np.testing.assert_allclose(middle.mean(axis=0), [5, 0, 0], atol=0.15)
    np.testing.assert_allclose(middle.std(axis=0), 1, atol=0.1)


def test_a_path_can_be_taken_up_between_snapshots(ring, course):
    model = fitted(ring)
    middle, end = np.split(moved(model, to=[0.3, 1], deterministic=True), 2)
    onward = moved(model, cells=course({0.3: middle}), start=0.3, to=[0.300001, 1], deterministic=True)
    soon, again = np.split(onward, 2)
    np.testing.assert_allclose(soon, middle, atol=0.01)
    assert np.median(np.linalg.norm(again - end, axis=1)) < 0.1  # the detours there are about 0.5


def test_velocities_are_those_of_the_curved_paths(ring):
    model, step = fitted(ring), 1e-3
    slopes = (
        moved(model, to=step, samples=400).reshape(600, 400, 2).mean(axis=1) - ring.obsm["X_pca"][:600]
    ) / step
    found = velocities(model_from_adata(model), "cpu")[:600]
    np.testing.assert_allclose(np.abs(found).mean(axis=0), np.abs(slopes).mean(axis=0), atol=0.1)


def test_identical_pairs_give_their_detour_everywhere():
    field = DetourField(np.array([[[0.0, 0]] * 2, [[2, 0]] * 2, [[0, 1]] * 2]))
    np.testing.assert_allclose(field.curved(np.array([[5.0, 5]]), 0.25), [[5, 5.75]])

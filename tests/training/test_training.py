"""The trainers: what they learn, when they stop, and where they fail."""

from functools import partial

import numpy as np
import ot
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import gsbcli
from gsbcli.analysis.evaluation.distances import Population, distances
from gsbcli.datasets.spiral_to_moons import simulate_moons
from gsbcli.errors import ConvergenceError
from gsbcli.io.artifacts.checksums import add_checksums
from gsbcli.model.network import Network, run_layers, run_with_divergence
from gsbcli.training.examples import Examples
from gsbcli.training.pairs import split_cells
from gsbcli.transport import blocks

SHORT = {"fit": {"matching": {"max_steps": 200}}}
VE = {"reference": {"name": "ve", "sigma_max": 2}}
SHORT_LIKELIHOOD = {"width": 64, "learning_rate": 0.004, "outer_iterations": 1}
SMALL = {"width": 32, "depth": 2, "batch_size": 256, "learning_rate": 0.01, "ema_decay": 0.97, "patience": 4}
ROUNDS = {"pretrain_steps": 300, "inner_steps": 150, "outer_iterations": 4, "cache_paths": 1024}
FOUR_ROUNDS = {"fit": {"likelihood": SMALL | ROUNDS}}


def w1(first, second):
    return distances(Population(first), Population(second), 5.0)["w1"]


def shape(seed, time):
    points = simulate_moons(2000, seed)
    return points[points.obs["gsb_time"] == time].copy()


def ratio_to_sampling_noise(model, start):
    truths = [shape(seed, 1 - start).obsm["X_pca"] for seed in (1, 2, 3)]
    moved = gsbcli.predict(model, cells=shape(4, start), start=start, to=1 - start).obsm["X_pca"]
    return np.mean([w1(moved, truth) for truth in truths]) / np.mean(
        [w1(truths[i - 1], truths[i]) for i in range(3)]
    )


@pytest.fixture(scope="module")
def clusters(course):
    """One cloud that splits in two, which no Gaussian bridge can follow."""
    rng = np.random.default_rng(0)
    split = rng.normal(0, 0.3, (400, 2)) + np.outer(np.resize([-2, 2], 400), [1, 0])
    return course({0: rng.normal(size=(400, 2)), 1: split})


@pytest.mark.parametrize(
    ("trainer", "config", "bound"),
    [
        ("matching", {}, 1.5),
        ("matching", VE, 1.5),
        ("likelihood", VE | {"fit": {"likelihood": SHORT_LIKELIHOOD}}, 2),
    ],
)
def test_spiral_and_moons_are_carried_into_each_other(trainer, config, bound):
    model = gsbcli.fit(simulate_moons(10_000, 0), trainer=trainer, config=config)
    assert ratio_to_sampling_noise(model, 0) < bound and ratio_to_sampling_noise(model, 1) < bound


def two_clusters(course, gap, share):
    """The right-hand cluster goes from `share` of the cells to the rest of them."""
    rng, places = np.random.default_rng(0), np.linspace(0, 1, 2000)
    sides = [np.where(places < right, gap, -gap) for right in (share, 1 - share)]
    return course({t: rng.normal(0, 0.5, (2000, 2)) + np.outer(side, [1, 0]) for t, side in enumerate(sides)})


def losses_by_round(cells, noise):
    """(directions, rounds): after the pretraining, and after each round of Algorithm 2."""
    history = gsbcli.fit(cells, trainer="likelihood", noise=noise, config=FOUR_ROUNDS).uns["gsb_history"]
    return history.loc[~history["final"], "held_out_loss"].to_numpy().reshape(-1, 2).T


def test_the_rounds_of_algorithm_2_beat_the_pretraining(course):
    """Most cells must change cluster, along paths that the Gaussian bridge's samples hardly visit."""
    losses = losses_by_round(two_clusters(course, gap=1.5, share=0.15), noise=0.1)
    assert (losses[:, -1] < 0.6 * losses[:, 0]).all()


def test_the_rounds_of_algorithm_2_do_not_pile_up_errors_at_high_noise(course):
    losses = losses_by_round(two_clusters(course, gap=2, share=0.2), noise=3)
    assert losses[:, -1].mean() < 1.15 * losses[:, 0].mean()


def test_the_gaussian_bridge_alone_does_not_reach_the_moons():
    assert ratio_to_sampling_noise(gsbcli.fit(simulate_moons(10_000, 0), trainer="none"), 0) > 2


def test_gaussian_cells_keep_the_gaussian_bridge(course):
    rng = np.random.default_rng(0)
    cells = course({0: rng.normal(size=(600, 30)), 1: rng.normal(1, 2, (600, 30))})
    trained, plain = (
        gsbcli.predict(gsbcli.fit(cells, trainer=name, config={"fit": {"cell_paths": "straight"}})).obsm[
            "X_pca"
        ]
        for name in ("matching", "none")
    )
    np.testing.assert_array_equal(trained, plain)


def test_training_stops_by_itself_and_ends_on_every_cell(clusters):
    history = gsbcli.fit(clusters, config={"fit": {"matching": {"max_steps": 100_000}}}).uns["gsb_history"]
    forward = history[history["direction"] == "forward"]
    assert forward["step"].iloc[-2] < forward["step"].iloc[-1] < 10_000
    assert forward["final"].iloc[-1] and forward["held_out_loss"].iloc[-1] < 0.9


def test_a_seed_gives_the_same_numbers_on_any_threads(course, clusters):
    cells = clusters.obsm["X_pca"]
    three = course({0: cells[:400], 1: cells[400:], 2: cells[400:, ::-1]})

    def result(seed, threads):
        config = SHORT | {"seed": seed, "threads": threads}
        return gsbcli.predict(gsbcli.fit(three, config=config), samples=8, config=config).obsm["X_pca"]

    np.testing.assert_array_equal(result(0, 1), result(0, 2))
    assert not np.allclose(result(0, 1), result(1, 1))


@pytest.mark.parametrize("reference", ["bm", "vp"])
def test_rescaling_the_data_rescales_the_result(clusters, reference):
    results = []
    for scale in (1, 2.0**12):
        cells = clusters.copy()
        cells.obsm["X_pca"] = scale * cells.obsm["X_pca"]
        results.append(
            gsbcli.predict(gsbcli.fit(cells, reference=reference, config=SHORT)).obsm["X_pca"] / scale
        )
    np.testing.assert_allclose(*results, atol=1e-3)


@pytest.mark.parametrize("trainer", ["matching", "likelihood"])
def test_a_diverged_run_is_an_error_with_advice(gsb, saved, clusters, tmp_path, trainer):
    config = saved({"fit": {"trainer": trainer, trainer: {"learning_rate": 1000, "width": 16}}})
    gsb.fails(
        "fit",
        saved(clusters),
        "--config",
        config,
        "-o",
        tmp_path / "m.h5ad",
        says=["diverged", "learning_rate"],
        code=1,
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("trainer", ["none", "matching", "likelihood"])
def test_constant_duplicated_and_tiny_coordinates_stay_so(course, clusters, trainer):
    x, y = clusters.obsm["X_pca"].T
    cells = np.column_stack([x, x, 1e-6 * y, np.full(len(x), 7.0)])
    brief = {"likelihood": {"width": 32, "pretrain_steps": 200, "outer_iterations": 0, "inner_steps": 50}}
    model = gsbcli.fit(
        course({0: cells[:400], 1: cells[400:]}), trainer=trainer, config={"fit": SHORT["fit"] | brief}
    )
    moved = gsbcli.predict(model, to=1).obsm["X_pca"]
    np.testing.assert_allclose(
        moved[:, 1:], np.column_stack([moved[:, 0], 0 * moved[:, 0], 7 + 0 * moved[:, 0]]), atol=0.02
    )
    assert moved[:, 0].std() == pytest.approx(2, rel=0.2)
    assert np.isfinite(gsbcli.predict(model, deterministic=True).obsm["X_pca"]).all()


@pytest.mark.parametrize("shrinkage", ["none", "ledoit-wolf"])
def test_more_dimensions_than_cells(course, shrinkage):
    rng = np.random.default_rng(0)
    cells = course({0: rng.normal(size=(60, 300)), 1: rng.normal(3, 2, (60, 300))})
    model = gsbcli.fit(cells, trainer="none", n_dims=300, config={"moments": {"shrinkage": shrinkage}})
    moved = gsbcli.predict(model, to=1, samples=3).obsm["X_pca"]
    rank = np.linalg.matrix_rank(moved - moved.mean(axis=0), tol=1e-6)
    assert moved.mean() == pytest.approx(3, abs=0.05) and rank == (59 if shrinkage == "none" else 179)


@pytest.mark.parametrize("trainer", ["matching", "likelihood"])
def test_without_the_prior_training_starts_from_the_bare_reference(clusters, trainer):
    brief = {"likelihood": {"width": 32, "pretrain_steps": 300, "outer_iterations": 2, "inner_steps": 150}}
    config = {"noise": 0.5, "fit": {"gaussian_prior": False} | brief}
    model = gsbcli.fit(clusters, trainer=trainer, config=config)
    source, target = np.split(clusters.obsm["X_pca"], 2)
    assert w1(gsbcli.predict(model, to=1).obsm["X_pca"], target) < 0.5 * w1(source, target)
    model.uns["gsb_weights"]["weights"][:] = 0
    add_checksums(model)
    steps = gsbcli.predict(model, to=1, samples=20).obsm["X_pca"] - np.repeat(source, 20, axis=0)
    np.testing.assert_allclose(
        np.cov(steps.T), 0.5 * (source.var(0) + target.var(0)).mean() / 2 * np.eye(2), atol=0.05
    )


@pytest.mark.parametrize(
    "flags", [[], ["--trainer", "score", "--reference", "ve"], ["--trainer", "score", "--reference", "subvp"]]
)
def test_generated_cells_have_the_shape_of_the_chosen_time(gsb, saved, clusters, tmp_path, flags):
    model, output = tmp_path / "model.h5ad", tmp_path / "new.h5ad"
    config = saved({"fit": {name: {"max_steps": 500, "width": 64} for name in ("score", "matching")}})
    gsb("fit", saved(clusters), "--from-noise", "--times", 1, "--config", config, "-o", model, *flags)
    gsb("generate", model, "--samples", 800, "-o", output)
    drawn = gsbcli.load(output).obsm["X_pca"]
    assert (np.abs(drawn[:, 0]) < 1).mean() < 0.03 and np.abs(drawn[:, 0]).mean() == pytest.approx(2, abs=0.1)
    (entry,) = gsbcli.evaluate(gsbcli.load(output), clusters)["times"]
    assert entry["at_control_size"]["w1"] < entry["controls"]["gaussian_bridge"]["w1"] / 2
    gsb.fails("predict", model, "-o", tmp_path / "p.h5ad", says="gsb generate")


@given(st.integers(0, 1000), st.sampled_from([0.01, 0.1, 1.0]))
def test_block_plans_are_pots(seed, noise):
    x, y = np.random.default_rng(seed).normal(size=(2, 24, 3))
    (plan,) = (
        blocks.entropic_plans(torch.tensor(x @ y.T / noise, dtype=torch.float32)[None]).require()[0].numpy()
        / 24
    )
    np.testing.assert_allclose(plan.sum(axis=1), 1 / 24, rtol=1e-4)
    assert np.abs(plan.sum(axis=0) - 1 / 24).sum() < blocks.TOLERANCE
    if noise == 1:
        np.testing.assert_allclose(plan, ot.sinkhorn([], [], ot.dist(x, y) / 2, noise), atol=2e-4)
    assert (plan * ot.dist(x, y)).sum() < ot.emd2([], [], ot.dist(x, y)) + 2 * noise * np.log(24) + 0.1


def test_an_unfinished_plan_is_an_error(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_STAGES", 1)
    with pytest.raises(ConvergenceError):
        blocks.entropic_plans(
            1000 * torch.randn(1, 50, 50, generator=torch.Generator().manual_seed(0))
        ).require()


def test_held_out_cells_and_blocks_are_balanced_between_clusters():
    rng = np.random.default_rng(0)
    cells = rng.normal(size=(1000, 2)) + 20 * np.outer(np.arange(1000) < 300, [1, 0])
    split = split_cells(cells, 1 + 2.0 * (cells[:, 0] > 10), 0.2, rng, torch.device("cpu"))
    assert len(split.training.cells) == 800 and abs((split.held_out.cells[:, 0] > 10).sum() - 60) <= 4
    rows = split.every.draw_blocks(50, 256, torch.Generator().manual_seed(0))
    np.testing.assert_allclose((split.every.cells[rows, 0] > 10).float().mean(dim=1), 900 / 1600, atol=0.03)


def test_the_regression_gradient_is_autograds():
    network, random = Network(3, 8, 2), partial(torch.randn, generator=torch.Generator().manual_seed(0))
    weights = random(network.initial_weights(2, torch.Generator()).shape).requires_grad_()
    examples = Examples(random(2, 16, 7), random(2, 16, 3), random(2, 16, 1))
    (examples.outputs(network, weights) - examples.targets).square().mean(dim=(1, 2)).sum().backward()
    torch.testing.assert_close(examples.gradient(network, weights.detach()), weights.grad)


def test_the_divergence_is_autograds_and_hutchinsons_estimate_is_unbiased():
    network, generator = Network(3, 8, 2), torch.Generator().manual_seed(0)
    layers = network.layers(
        0.5 * torch.randn(network.initial_weights(1, generator).shape, generator=generator)
    )
    inputs = torch.randn(1, 1, 7, generator=generator)
    trace = torch.autograd.functional.jacobian(lambda x: run_layers(layers, x), inputs).reshape(3, 7).trace()
    outputs, exact = run_with_divergence(layers, inputs, torch.eye(3)[None, :, None])
    signs = torch.cartesian_prod(*[torch.tensor([-1.0, 1.0])] * 3)[None, :, None]
    torch.testing.assert_close(outputs, run_layers(layers, inputs))
    torch.testing.assert_close(exact[0, 0], trace)
    torch.testing.assert_close(run_with_divergence(layers, inputs, signs)[1][0, 0] / 8, trace)


@pytest.mark.parametrize("seed", range(4))
def test_outliers_in_a_small_snapshot_do_not_pass_for_divergence(course, seed):
    rng = np.random.default_rng(seed)
    cells = course({0: rng.standard_t(2, (34, 30)), 1: 3 * rng.standard_t(1.5, (200, 30))})
    history = gsbcli.fit(cells, seed=seed, config={"fit": {"matching": {"max_steps": 100}}}).uns[
        "gsb_history"
    ]
    assert history["held_out_loss"].max() < 10

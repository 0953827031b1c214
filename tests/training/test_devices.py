"""Inner loops stay on their device. Meta tensors have no values, so reading one back fails at once."""

from functools import partial

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import gsbcli
from gsbcli.bridge.gaussian import Gaussian
from gsbcli.bridge.interval import Interval
from gsbcli.bridge.references import BrownianMotion
from gsbcli.config.fitting import MatchingSettings
from gsbcli.datasets.spiral_to_moons import simulate_moons
from gsbcli.model.drift_basis import make_drift_basis
from gsbcli.model.network import Network
from gsbcli.model.sampling.sde import SdeIntegrator
from gsbcli.model.sampling.steps import knots_through, solve_ode, with_midpoints
from gsbcli.training.examples import Examples
from gsbcli.training.trainers.base import Optimiser
from gsbcli.training.trainers.likelihood import CachedPaths, LikelihoodTrainer
from gsbcli.training.trainers.regression import RegressionTrainer

NETWORK = Network(3, 8, 2)
SIZE = NETWORK.initial_weights(1, torch.Generator()).shape[1]
meta = partial(torch.empty, device="meta")
needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


class Seen(TorchDispatchMode):
    """The device and type of every tensor that an operation takes or gives."""

    def __init__(self):
        super().__init__()
        self.kinds = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        tensors = [leaf for leaf in tree_leaves((args, kwargs, result)) if isinstance(leaf, torch.Tensor)]
        self.kinds |= {(tensor.device.type, tensor.dtype) for tensor in tensors}
        return result


@pytest.mark.parametrize("trainer", ["matching", "likelihood"])
def test_a_training_step_stays_on_the_device(trainer):
    optimiser = Optimiser(meta(4, 2, SIZE), meta(5, 2, 1), 0, MatchingSettings())
    examples = Examples(meta(2, 32, 7), meta(2, 32, 3), meta(2, 32, 1))
    paths, probes = CachedPaths(meta(2, 16, 7), meta(2, 16, 3), meta(2, 16), meta(2, 16)), meta(2, 1, 16, 3)
    with Seen() as seen:
        gradients = {
            "matching": partial(examples.batch(1, 16).gradient, NETWORK),
            "likelihood": partial(paths.gradient, NETWORK, probes),
        }
        optimiser.step(0, gradients[trainer])
    assert seen.kinds == {("meta", torch.float32)}


@pytest.mark.parametrize(("trainer", "expected"), [("matching", 1), ("likelihood", 0)])
def test_a_round_of_training_reads_back_only_whether_its_coupling_converged(monkeypatch, trainer, expected):
    reads, kind = [], {"matching": RegressionTrainer, "likelihood": LikelihoodTrainer}[trainer]
    train = kind.train

    class Reading(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            reads[-1] += function.__name__ in (
                "item",
                "tolist",
                "numpy",
                "cpu",
                "__float__",
                "__bool__",
                "__int__",
            )
            return function(*args, **(kwargs or {}))

    def watched(*arguments):
        reads.append(0)
        with Reading():
            train(*arguments)

    monkeypatch.setattr(kind, "train", watched)
    brief = {
        "matching": {"max_steps": 200},
        "likelihood": {"pretrain_steps": 5, "inner_steps": 5, "outer_iterations": 1},
    }
    gsbcli.fit(simulate_moons(2000, 0), trainer=trainer, noise=1, config={"fit": brief})
    assert len(reads) > 1 and min(reads) == expected and max(reads) <= 2 * expected


def test_simulation_stays_on_the_device():
    interval = Interval(0, 1, Gaussian.standard(3), Gaussian.standard(3, 2), BrownianMotion(0.5))
    basis, (knots, places) = (
        make_drift_basis(interval, False).with_pairs(interval, False, np.eye(3)),
        knots_through(0, [1], 4),
    )
    integrator = SdeIntegrator(basis, NETWORK, meta(SIZE), with_midpoints(knots))
    with Seen() as seen:
        assert len(list(integrator.steps(meta(5, 3), None))) == 9
        solve_ode(integrator.drift, meta(5, 3), knots, places)
    assert seen.kinds == {("meta", torch.float32)}


@pytest.mark.parametrize(("device", "says"), [("cuda:99", "not available"), ("gpu", "--device")])
def test_a_device_that_is_not_there_is_a_clear_error(gsb, saved, tmp_path, device, says):
    gsb.fails(
        "fit", saved(simulate_moons(100, 0)), "--device", device, "-o", tmp_path / "m.h5ad", says=says, code=2
    )


@needs_cuda
@pytest.mark.parametrize("trainer", ["matching", "likelihood"])
@pytest.mark.parametrize("fitted_on", ["cpu", "cuda"])
def test_a_model_gives_the_same_paths_on_any_device(trainer, fitted_on):
    brief = {"matching": {"max_steps": 200}, "likelihood": {"outer_iterations": 0}}
    model = gsbcli.fit(simulate_moons(2000, 0), trainer=trainer, config={"device": fitted_on, "fit": brief})
    assert model.uns["gsb_weights"]["weights"].any()
    ends = [
        gsbcli.predict(model, deterministic=True, config={"device": name}).obsm["X_pca"]
        for name in ("cpu", "cuda")
    ]
    np.testing.assert_allclose(*ends, atol=0.05)

"""The paper's trainer: Algorithm 1 in the first round, and an outer iteration of Algorithm 2 in each other.

On paths of one direction, with drift f, the other direction's correction c to its Gaussian drift b minimises

    E[ ½ ‖c‖² + c · (b + f) + s² div c ].

This is the paper's ½ ‖Ẑ‖² + Z · Ẑ + div(g Ẑ) with Ẑ = g ∇log N + network, less what c does not change.
As in the paper, every stretch of the clock counts by its length. A weight that spared either end would let
errors grow there, and one direction's end is the other's start.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from gsbcli.config.fitting import LikelihoodSettings
from gsbcli.devices import on_device
from gsbcli.model.network import Network, run_with_divergence
from gsbcli.model.sampling.sde import SdeIntegrator
from gsbcli.model.sampling.steps import steps_for
from gsbcli.training.problem import IntervalProblem
from gsbcli.training.trainers.base import Optimiser, Task, Trainer

_MOST_DIMS_FOR_EXACT = 4  # each dimension costs one more pass through the network
_LEAST_RATE = 0.1
_MOST_CACHED_VALUES = 2**25


@dataclass(frozen=True)
class CachedPaths:
    """Points of cached paths. With the output o, the loss is weights (½ ‖o‖² + o · pulls + noises div o)."""

    inputs: Tensor
    pulls: Tensor
    noises: Tensor
    weights: Tensor

    def take(self, rows: Tensor) -> "CachedPaths":
        return CachedPaths(*(part[:, rows] for part in vars(self).values()))

    def gradient(self, network: Network, probes: Tensor, weights: Tensor) -> Tensor:
        weights = weights.detach().requires_grad_()
        outputs, divergence = run_with_divergence(network.layers(weights), self.inputs, probes)
        each = (outputs * (outputs / 2 + self.pulls)).sum(dim=2) + self.noises * divergence
        return torch.autograd.grad((self.weights * each).mean(dim=1).sum(), weights)[0]


class LikelihoodTrainer(Trainer):
    name = "likelihood"
    settings: LikelihoodSettings

    def __init__(
        self, problems: list[IntervalProblem], network: Network, settings: LikelihoodSettings
    ) -> None:
        self.settings, self.patience = settings, settings.patience
        self.held_out, self.device = [problem.held_out for problem in problems], problems[0].device
        self.rounds = 1 + settings.outer_iterations
        self._problems, self._network = problems, network
        self._knots = max(steps_for(problem.noise) for problem in problems)
        self._n_paths = min(settings.cache_paths, _MOST_CACHED_VALUES // (self._knots * network.n_dims) + 1)
        few = network.n_dims <= _MOST_DIMS_FOR_EXACT
        self._exact = few if settings.divergence == "auto" else settings.divergence == "exact"
        self._axes = torch.eye(network.n_dims, device=self.device)[:, None]

    def steps(self, round_number: int) -> int:
        return self.settings.inner_steps if round_number else self.settings.pretrain_steps

    def final_rounds(self, best_round: int) -> int:
        return 1

    def rate(self, rounds_done: np.ndarray) -> np.ndarray:
        if self.settings.schedule == "constant":
            return np.ones_like(rounds_done)
        return _LEAST_RATE + (1 - _LEAST_RATE) * np.cos(np.pi / 2 * rounds_done / self.rounds) ** 2

    def final_rate(self, share_done: np.ndarray) -> np.ndarray:
        return np.full_like(share_done, 1 if self.settings.schedule == "constant" else _LEAST_RATE)

    def train(self, optimiser: Optimiser, tasks: list[Task], round_number: int) -> None:
        size, generator = self.settings.batch_size, tasks[0].generator
        # Alternation passes errors back and forth. Where it gained nothing, the final round pretrains too.
        alternating = [task.best_round > 1 if task.final else round_number > 0 for task in tasks]
        for side in (1, 0):
            learner, drivers = optimiser.rows(slice(side, None, 2)), optimiser.average[1 - side :: 2]
            # With no correction, the walk draws the closed-form conditionals exactly.
            drivers = drivers * on_device(alternating, self.device)[:, None]
            for step in range(learner.steps):
                if step % self.settings.cache_every == 0:
                    cached = [
                        self._paths(task, side, driver) for task, driver in zip(tasks, drivers, strict=True)
                    ]
                    paths = CachedPaths(*map(torch.stack, zip(*cached, strict=True)))
                rows = torch.randint(paths.inputs.shape[1], (size,), generator=generator, device=self.device)
                learner.step(
                    step,
                    partial(paths.take(rows).gradient, self._network, self._probes(len(tasks), generator)),
                )

    def _probes(self, count: int, generator: torch.Generator) -> Tensor:
        size, n_dims = self.settings.batch_size, self._network.n_dims
        if self._exact:
            return self._axes.expand(count, n_dims, size, n_dims)
        return torch.randint(2, (count, 1, size, n_dims), generator=generator, device=self.device) * 2.0 - 1

    def _paths(self, task: Task, side: int, driver: Tensor) -> tuple[Tensor, ...]:
        """Simulate the other direction with the weights `driver`, and see its paths from `side`."""
        problem, other = self._problems[task.interval], 1 - side
        offset = task.rng.random()
        q = np.sin((np.arange(self._knots) + 0.05 + 0.9 * offset) / self._knots * np.pi / 2) ** 2
        pool, basis = problem.ends[other].pool(task.final), problem.bases[other]
        start = problem.to_basis(other, pool.cells[pool.draw(self._n_paths, task.generator)], np.zeros(1))
        walk = list(SdeIntegrator(basis, self._network, driver, [0.0, *q]).steps(start, task.generator))[1:]
        z, drift = (torch.stack(part, dim=1) for part in zip(*walk, strict=True))
        drift.addcmul_(z, on_device(basis.rates(q), self.device))

        # The two bases move with opposite velocities, which cancel in b + f.
        basis, q, turn = problem.bases[side], 1 - q, problem.axes(other).T @ problem.axes(side)
        z, scale = z @ turn, basis.output_scale(q)
        pulls = (drift @ turn + z * on_device(basis.rates(q), self.device)) / on_device(
            scale[:, None], self.device
        )
        lengths = 2 * np.sqrt(q * (1 - q))  # dq/dθ, as the knots are even in θ
        by_time = on_device([problem.noise * basis.input_scale(q) / scale, lengths * scale**2], self.device)
        return problem.inputs(basis, z, q).flatten(0, 1), pulls.flatten(0, 1), *by_time.repeat(1, len(z))

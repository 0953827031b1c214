"""Trainers that regress on ready-made examples, with no simulation."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from gsbcli.bridge.interval import Interval
from gsbcli.config.fitting import RegressionSettings
from gsbcli.devices import seeded
from gsbcli.model.network import Network
from gsbcli.model.score import Diffusion, score_inputs
from gsbcli.training.examples import Examples, HeldOut, join
from gsbcli.training.pairs import Pool, split_cells
from gsbcli.training.trainers.base import Optimiser, Task, Trainer

_STEPS_PER_ROUND = 100
_USES = 2  # of each example: making one costs nearly as much as learning from it
_VALUES_PER_DRAW = 2**21  # bounds the memory of one network's examples
_HELD_OUT_ROWS = 16384


class Source(Protocol):
    held_out: HeldOut
    device: torch.device

    def examples(self, rows: int, task: Task) -> Examples: ...


class RegressionTrainer(Trainer):
    """Bridge matching, and denoising score matching: they differ only in their examples."""

    def __init__(
        self, name: str, sources: Sequence[Source], network: Network, settings: RegressionSettings
    ) -> None:
        self.name, self.settings, self.patience = name, settings, settings.patience
        self.held_out, self.device = [source.held_out for source in sources], sources[0].device
        self._sources, self._network = sources, network
        self._steps = min(_STEPS_PER_ROUND, settings.max_steps)
        self.rounds = settings.max_steps // self._steps

    def steps(self, round_number: int) -> int:
        return self._steps

    def train(self, optimiser: Optimiser, tasks: list[Task], round_number: int) -> None:
        size = self.settings.batch_size
        batches = max(1, min(optimiser.steps // _USES, _VALUES_PER_DRAW // (size * self._network.n_dims)))
        for step in range(optimiser.steps):
            if step % (_USES * batches) == 0:
                examples = join(
                    [self._sources[task.interval].examples(batches * size, task) for task in tasks]
                )
            optimiser.step(step, partial(examples.batch(step % batches, size).gradient, self._network))


class Denoising:
    """Examples for the score baseline: denoising score matching."""

    def __init__(
        self, interval: Interval, cells: np.ndarray, held_out_share: float, seed: int, device: torch.device
    ) -> None:
        self.device, self._diffusion = device, Diffusion(interval)
        rng = np.random.default_rng(seed)
        self._cells = split_cells(self._diffusion.to_basis(cells), None, held_out_share, rng, device)
        rows = min(_HELD_OUT_ROWS, 2**22 // cells.shape[1])
        examples, drawn = self._draw(self._cells.held_out, rows, seeded(device, seed))
        self.held_out = HeldOut(examples, drawn[None], examples.targets.square().mean()[None])

    def examples(self, rows: int, task: Task) -> Examples:
        return self._draw(self._cells.pool(task.final), rows, task.generator)[0]

    def _draw(self, pool: Pool, rows: int, generator: torch.Generator) -> tuple[Examples, Tensor]:
        drawn = pool.draw(rows, generator)
        cells = pool.cells[drawn]
        sigma = self._diffusion.sigma(torch.rand((rows, 1), generator=generator, device=self.device))
        shocks = torch.randn(cells.shape, generator=generator, device=self.device)
        targets = (sigma * cells - shocks) / (1 + sigma**2) ** 0.5
        parts = score_inputs(cells + sigma * shocks, sigma), targets, torch.ones_like(sigma)
        return Examples(*(part[None] for part in parts)), drawn

"""Trainers that regress on ready-made examples, with no simulation."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import torch

from gsbcli.config.fitting import RegressionSettings
from gsbcli.model.network import Network
from gsbcli.training.examples import Examples, HeldOut, join
from gsbcli.training.optimiser import Optimiser
from gsbcli.training.trainers.base import Task, Trainer

_STEPS_PER_ROUND = 100
_USES = 2  # of each example: making one costs nearly as much as learning from it
_VALUES_PER_DRAW = 2**21  # bounds the memory of one network's examples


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

"""What the training loop asks of a trainer, and the optimiser that it hands it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gsbcli.config.fitting import TrainingSettings
from gsbcli.training.examples import HeldOut

_WARM_UP_STEPS = 10


@dataclass(frozen=True)
class Optimiser:
    """Adam with a moving average, over all networks at once, which changes `memory` in place.

    torch.optim would add a second to start-up, and has one rate for all rows.
    """

    memory: Tensor  # (4, networks, size): the weights, their average, and Adam's two moments
    rates: Tensor  # (steps, networks, 1): the learning rate at each step of this round
    steps_before: int
    settings: TrainingSettings

    @property
    def steps(self) -> int:
        return len(self.rates)

    @property
    def average(self) -> Tensor:
        return self.memory[1]

    def rows(self, rows: slice) -> "Optimiser":
        return Optimiser(self.memory[:, rows], self.rates[:, rows], self.steps_before, self.settings)

    def step(self, number: int, gradient_at: Callable[[Tensor], Tensor]) -> None:
        """Step `number` of the round. `gradient_at` takes the weights."""
        weights, average, first, second = self.memory
        gradient = gradient_at(weights)
        count, (beta1, beta2) = self.steps_before + number + 1, self.settings.betas
        first.lerp_(gradient, 1 - beta1)
        second.lerp_(gradient.square_(), 1 - beta2)
        unbiased = (1 - beta2**count) ** 0.5 / (1 - beta1**count) * min(1, count / _WARM_UP_STEPS)
        weights.addcdiv_(first * self.rates[number], second.sqrt().add_(1e-9), value=-unbiased)
        average.lerp_(weights, max(1 - self.settings.ema_decay, 1 / count))


@dataclass(frozen=True)
class Task:
    """One interval's part in one round. A final round uses every cell, the held-out ones too."""

    interval: int
    final: bool
    best_round: int  # how many rounds gave the weights that a final round goes on from
    generator: torch.Generator
    rng: np.random.Generator  # for numbers that the host needs, so that it never waits for the device


class Trainer(ABC):
    name: str
    settings: TrainingSettings
    held_out: list[HeldOut]  # one for each interval
    rounds: int  # at most, before the final ones
    patience: int
    device: torch.device

    @abstractmethod
    def steps(self, round_number: int) -> int:
        """For each network."""

    @abstractmethod
    def train(self, optimiser: Optimiser, tasks: list[Task], round_number: int) -> None:
        """One round. The optimiser holds the networks of `tasks`, in their order."""

    def final_rounds(self, best_round: int) -> int:
        return 1 + best_round // 4

    def rate(self, rounds_done: np.ndarray) -> np.ndarray:
        """The share of the learning rate to use, while cells are still held out."""
        return np.ones_like(rounds_done)

    def final_rate(self, share_done: np.ndarray) -> np.ndarray:
        return 1 - share_done

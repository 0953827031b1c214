"""What the training loop asks of a trainer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch

from gsbcli.config.fitting import TrainingSettings
from gsbcli.training.examples import HeldOut
from gsbcli.training.optimiser import Optimiser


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

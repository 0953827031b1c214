"""Adam with a moving average, fused over the weights of all networks at once."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from gsbcli.config.fitting import TrainingSettings

_WARM_UP_STEPS = 10


@dataclass(frozen=True)
class Optimiser:
    """Changes `memory` in place. torch.optim would add a second to start-up and has one rate for all rows."""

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

"""Regression examples for a network, and what held-out ones say about it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gsbcli.model.network import Network, run_for_gradient, run_layers


@dataclass(frozen=True)
class Examples:
    """The loss is the mean of ‖weights · network(inputs) − targets‖². Shapes start (networks, rows)."""

    inputs: Tensor
    targets: Tensor
    weights: Tensor

    def batch(self, number: int, size: int) -> "Examples":
        rows = slice(number * size, (number + 1) * size)
        return Examples(self.inputs[:, rows], self.targets[:, rows], self.weights[:, rows])

    def outputs(self, network: Network, weights: Tensor) -> Tensor:
        return run_layers(network.layers(weights), self.inputs) * self.weights

    def gradient(self, network: Network, weights: Tensor) -> Tensor:
        """Of the loss, summed over the networks."""
        outputs, pull_back = run_for_gradient(network.layers(weights), self.inputs)
        errors = outputs.mul_(self.weights).sub_(self.targets)
        return pull_back(errors.mul_(self.weights * (2 / self.targets[0].numel())))


def join(parts: list[Examples]) -> Examples:
    return Examples(*(torch.cat([getattr(part, name) for part in parts]) for name in vars(parts[0])))


@dataclass(frozen=True)
class HeldOutScore:
    """One network on held-out cells. Losses are shares of the untrained model's."""

    raw_loss: float
    trust: float  # the factor in [0, 1] on the network's output that does best
    loss: float  # with that factor
    evidence: float  # what the network gains over having none, in standard errors


@dataclass(frozen=True)
class HeldOut:
    examples: Examples
    cells: Tensor  # (ends, rows): the cells behind each example. Examples that share one are not independent.
    untrained_loss: Tensor  # (networks,)

    def score(self, network: Network, weights: Tensor) -> list[HeldOutScore]:
        outputs, targets = self.examples.outputs(network, weights), self.examples.targets
        agreement, size = (outputs * targets).mean(dim=2), outputs.square().mean(dim=2)
        trust = (agreement.mean(dim=1) / size.mean(dim=1).clamp(min=1e-30)).clamp(0, 1)
        gains = trust[:, None] * (2 * agreement - trust[:, None] * size)
        gain, without = gains.mean(dim=1), targets.square().mean(dim=(1, 2))
        # Summed on the host, where the order of the sums, and so the result, is the same every time.
        scatter = ((gains - gain[:, None]) / gains.shape[1]).cpu()
        variance = torch.stack(
            [
                sum(cells.bincount(row).square().sum() for cells in self.cells.cpu()) + torch.zeros(())
                for row in scatter
            ]
        )
        raw = without - (2 * agreement - size).mean(dim=1)
        columns = raw / self.untrained_loss, trust, (without - gain) / self.untrained_loss
        evidence = gain.cpu() / variance.sqrt().clamp(min=1e-30)
        return [
            HeldOutScore(*row)
            for row in zip(*(column.tolist() for column in (*columns, evidence)), strict=True)
        ]

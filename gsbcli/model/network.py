"""Many small networks of one shape, each a row of weights, so that one batched step trains them all."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import silu

TIME_FEATURES = 4


@dataclass(frozen=True)
class Network:
    """SiLU layers from (coordinates, time features) to coordinates."""

    n_dims: int
    width: int
    depth: int

    @property
    def _shapes(self) -> list[tuple[int, int]]:
        return list(pairwise([self.n_dims + TIME_FEATURES, *[self.width] * self.depth, self.n_dims]))

    @property
    def last_layer(self) -> slice:
        return slice(-(self.width + 1) * self.n_dims, None)

    def initial_weights(self, count: int, generator: torch.Generator) -> Tensor:
        """(count, size). The last layer is zero, so an untrained network corrects nothing."""
        parts = []
        for inputs, outputs in self._shapes:
            parts.append(torch.randn(count, inputs * outputs, generator=generator) / inputs**0.5)
            parts.append(torch.randn(count, outputs, generator=generator) / 10)
        weights = torch.cat(parts, dim=1)
        weights[:, self.last_layer] = 0
        return weights

    def layers(self, weights: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Views of (count, size) weights as a matrix and a bias for each layer."""
        sizes = [size for inputs, outputs in self._shapes for size in (inputs * outputs, outputs)]
        parts = weights.split(sizes, dim=1)
        return [
            (matrix.unflatten(1, shape), bias[:, None])
            for matrix, bias, shape in zip(parts[::2], parts[1::2], self._shapes, strict=True)
        ]


def run_layers(layers: list[tuple[Tensor, Tensor]], inputs: Tensor) -> Tensor:
    """(count, rows, dimensions + time features) to (count, rows, dimensions)."""
    for matrix, bias in layers[:-1]:
        inputs = silu(torch.baddbmm(bias, inputs, matrix))
    matrix, bias = layers[-1]
    return torch.baddbmm(bias, inputs, matrix)


def run_for_gradient(
    layers: list[tuple[Tensor, Tensor]], inputs: Tensor
) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """The outputs, and a function from a loss's gradient in them to that in the (count, size) weights.

    With networks this small, autograd's bookkeeping would be a fifth of a training step.
    """
    activations, sums = [inputs], []
    for matrix, bias in layers[:-1]:
        sums.append(torch.baddbmm(bias, activations[-1], matrix))
        activations.append(silu(sums[-1]))

    def pull_back(errors: Tensor) -> Tensor:
        parts = []
        for number in reversed(range(len(layers))):
            parts += [errors.sum(dim=1), (activations[number].mT @ errors).flatten(1)]
            if number:
                errors = torch.ops.aten.silu_backward(errors @ layers[number][0].mT, sums[number - 1])
        return torch.cat(parts[::-1], dim=1)

    return run_layers(layers[-1:], activations[-1]), pull_back


def run_with_divergence(
    layers: list[tuple[Tensor, Tensor]], inputs: Tensor, probes: Tensor
) -> tuple[Tensor, Tensor]:
    """The outputs, and Σ vᵀ J v over `probes` of shape (count, probes, rows, dimensions).

    Unit vectors give the divergence exactly, and one random sign vector gives Hutchinson's estimate.
    The probes ride along with the forward pass, so training needs no second derivative of a graph.
    """
    tangents = probes
    for matrix, bias in layers:
        inputs = torch.baddbmm(bias, inputs, matrix)
        tangents = (tangents.flatten(1, 2) @ matrix[:, : tangents.shape[3]]).unflatten(1, probes.shape[1:3])
        if matrix is not layers[-1][0]:
            gate = inputs.sigmoid()
            inputs = inputs * gate
            tangents = tangents * torch.addcmul(gate, inputs, 1 - gate)[:, None]
    return inputs, (tangents * probes).sum(dim=(1, 3))

"""Integrate one direction of one interval: the Gaussian drift exactly, the learned one by Heun's method."""

from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gsbcli.devices import on_device
from gsbcli.model.drift_basis import DriftBasis
from gsbcli.model.network import Network, run_layers


class SdeIntegrator:
    """A basis's drift at the rising clock values `knots`, with every coefficient on the device."""

    def __init__(self, basis: DriftBasis, network: Network, weights: Tensor, knots: ArrayLike) -> None:
        q, device = np.asarray(knots, dtype=float), weights.device
        self.knots, self._layers = q, network.layers(weights[None])
        self._input_scale, self._output_scale = basis.input_scale(q).tolist(), basis.output_scale(q).tolist()
        self._features = on_device(basis.time_features(q), device)
        self._rates = on_device(basis.rates(q), device)
        linear = basis.linear(q)
        self._linear = None if linear is None else on_device(linear, device)
        # From one knot to the next, the Gaussian bridge takes z to N(m z, s² h m).
        stretch, self._steps = basis.stretch(q), np.diff(q).tolist()
        carry = stretch[1:] / stretch[:-1]
        self._carry = on_device(carry, device)
        self._spread = on_device(np.sqrt(basis.noise * np.abs(np.diff(q))[:, None] * carry), device)
        self._means = on_device((basis.mean(q) - basis.mean(0.5)) / basis.unit, device)
        self._axes = on_device(basis.axes, device)
        self._shift = on_device((basis.target - basis.origin) / basis.unit, device)

    def correction(self, z: Tensor, knot: int) -> Tensor:
        inputs = torch.cat([z * self._input_scale[knot], self._features[knot].expand(len(z), -1)], dim=1)
        learned = run_layers(self._layers, inputs[None])[0].mul_(self._output_scale[knot])
        return learned if self._linear is None else learned.addmm_(z, self._linear[knot])

    def drift(self, v: Tensor, knot: int) -> Tensor:
        """Of v = (U − μ(½)) / unit, which the two directions of an interval share."""
        z = (v - self._means[knot]) @ self._axes
        return self.correction(z, knot).addcmul_(z, self._rates[knot]) @ self._axes.T + self._shift

    def steps(self, z: Tensor, generator: torch.Generator | None) -> Iterator[tuple[Tensor, Tensor]]:
        """z and its correction at each knot. One network call serves the end of a step and the next start."""
        correction = self.correction(z, 0)
        yield z, correction
        for knot, step in enumerate(self._steps):
            push = correction * self._carry[knot]
            z = (
                torch.randn(z.shape, generator=generator, device=z.device)
                .mul_(self._spread[knot])
                .addcmul_(z, self._carry[knot])
            )
            z.add_(push, alpha=step)
            correction = self.correction(z, knot + 1)
            z.add_(correction - push, alpha=step / 2)
            yield z, correction

"""Score-based generation (Song et al. 2021), the paper's baseline.

In Brownian coordinates both of its SDEs are U(t) = cell + N(0, J(t) I), so one denoiser serves VE and sub-VP.
The network's input and output are scaled as by Karras et al. (2022), so that it is not hobbled by units.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from gsbcli.bridge.interval import Interval
from gsbcli.devices import find_device, on_device, seeded
from gsbcli.model.fitted import DriftNetworks
from gsbcli.model.network import Network, run_layers

_LEAST_SIGMA = 0.005
_SAMPLING_STEPS = 200


@dataclass(frozen=True)
class Diffusion:
    """In z = (U − the cells' mean) / unit, with noise levels σ = √J / unit."""

    interval: Interval

    @property
    def unit(self) -> float:
        return self.interval.target.mean_variance**0.5

    @property
    def largest_sigma(self) -> float:
        return max(self.interval.reference.variance(1) ** 0.5 / self.unit, 2 * _LEAST_SIGMA)

    def sigma(self, share: Tensor) -> Tensor:
        """Geometric from the least level at 0 to the largest at 1."""
        return _LEAST_SIGMA * (self.largest_sigma / _LEAST_SIGMA) ** share

    def to_basis(self, cells: np.ndarray) -> np.ndarray:
        return (cells - self.interval.target.mean) / self.unit


def score_inputs(z: Tensor, sigma: Tensor) -> Tensor:
    """The denoised cell is (z + σ √(1 + σ²) network(these)) / (1 + σ²). `sigma` is a column."""
    signal = (1 + sigma**2) ** -0.5
    features = [sigma.log() / 2, 3 * signal - 1.5, 3 * sigma * signal - 1.5, sigma.log().sin()]
    return torch.cat([z * signal, *features], dim=1)


def sample_by_score(
    interval: Interval, networks: DriftNetworks, count: int, rng: np.random.Generator, device_name: str
) -> np.ndarray:
    """Run the reverse SDE from the reference's own limit, N(0, J(1) I), with exact Brownian-bridge steps."""
    diffusion, device = Diffusion(interval), find_device(device_name)
    n_dims, generator = len(interval.target.mean), seeded(device, int(rng.integers(2**62)))
    layers = Network(n_dims, networks.width, networks.depth).layers(on_device(networks.weights[0], device))
    z = on_device(
        diffusion.to_basis(interval.reference.variance(1) ** 0.5 * rng.standard_normal((count, n_dims))),
        device,
    )
    levels = [*diffusion.sigma(torch.linspace(1, 0, _SAMPLING_STEPS)).tolist(), 0.0]
    before = None
    for sigma, following in pairwise(levels):
        output = run_layers(layers, score_inputs(z, torch.full((count, 1), sigma, device=device))[None])[0]
        denoised = (z + sigma * (1 + sigma**2) ** 0.5 * output) / (1 + sigma**2)
        # Extrapolating the denoiser over the step makes it second order.
        aim, before = denoised if before is None or not following else 1.5 * denoised - 0.5 * before, denoised
        kept = (following / sigma) ** 2
        shocks = torch.randn(z.shape, generator=generator, device=device)
        z = kept * z + (1 - kept) * aim + following * (1 - kept) ** 0.5 * shocks
    return z.cpu().numpy() * diffusion.unit + interval.target.mean

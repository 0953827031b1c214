"""The Gaussian bridge of one pair of snapshots, under any reference and in the data's own coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsbcli.bridge.closed_form import GaussianBridge
from gsbcli.bridge.gaussian import Gaussian
from gsbcli.bridge.references import Reference


@dataclass(frozen=True)
class Interval:
    """`start` and `end` are the experiment's times; t runs from 0 to 1 between them."""

    start: float
    end: float
    source: Gaussian
    target: Gaussian
    reference: Reference

    @cached_property
    def bridge(self) -> GaussianBridge:
        """The same bridge in the Brownian coordinates (U, p)."""
        reference = self.reference
        target = Gaussian(reference.to_brownian(self.target.mean, 1), self.target.factor / reference.tau(1))
        return GaussianBridge(self.source, target, reference.variance(1))

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def noise(self) -> float:
        """s² as a share of the mean variance per coordinate."""
        return 2 * self.reference.variance(1) / (self.source.mean_variance + self.target.mean_variance)

    @property
    def sigma_star_squared(self) -> float:
        return self.reference.tau(1) * self.reference.variance(1)

    @property
    def cross_covariance(self) -> np.ndarray:
        return self.reference.tau(1) * self.bridge.cross_covariance

    def local(self, time: float) -> float:
        return (time - self.start) / self.duration

    def marginal(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        return self._moments(*self.bridge.marginal(self.reference.clock(t)), t)

    def given_start(self, x: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        return self._moments(*self.bridge.forward.conditional(x, self.reference.clock(t)), t)

    def given_end(self, x: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        u = self.reference.to_brownian(x, 1)
        return self._moments(*self.bridge.backward.conditional(u, 1 - self.reference.clock(t)), t)

    def forward_drift(self, x: np.ndarray, t: float) -> np.ndarray:
        u, p = self.reference.to_brownian(x, t), self.reference.clock(t)
        return self.reference.drift(x, t, self.bridge.forward.drift(u, p))

    def backward_drift(self, x: np.ndarray, t: float) -> np.ndarray:
        """In the paper's convention: the forward drift less g² times the score."""
        u, p = self.reference.to_brownian(x, t), self.reference.clock(t)
        return self.reference.drift(x, t, -self.bridge.backward.drift(u, 1 - p))

    def _moments(self, mean: np.ndarray, covariance: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        return self.reference.from_brownian(mean, t), self.reference.tau(t) ** 2 * covariance

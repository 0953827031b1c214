"""The coordinates in which one direction of one interval is learned and integrated.

With z = (U − μ(q)) · axes / unit, the Gaussian drift is diagonal and the cells have about unit variance.
The whole drift of z is

    rates(q) z  +  z · linear(q)  +  output_scale(q) · network(input_scale(q) z, time_features(q)).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gsbcli.bridge.interval import Interval

_RIDGE = 0.01
_EXCESS_KEPT = 0.75


@dataclass(frozen=True)
class DriftBasis:
    origin: np.ndarray  # (d,)
    target: np.ndarray  # (d,)
    axes: np.ndarray  # (d, d)
    gains: np.ndarray  # (d,)
    unit: float
    noise: float  # s² in z
    spread: np.ndarray  # (3,): the mean variance of z is spread · ((1 − q)², q (1 − q), q²)
    # Σ₀, C + Cᵀ + s² I, Σ₁ and Δ in z, of shape (4, d, d). See `linear`.
    covariances: np.ndarray | None = None

    def mean(self, q: Any) -> np.ndarray:
        return self.origin + np.multiply.outer(q, self.target - self.origin)

    def to_basis(self, u: np.ndarray, q: float) -> np.ndarray:
        return (u - self.mean(q)) @ (self.axes / self.unit)

    def from_basis(self, z: np.ndarray, q: float) -> np.ndarray:
        return z @ (self.axes.T * self.unit) + self.mean(q)

    @property
    def _floor(self) -> float:
        """How near to the end of the clock the network resolves."""
        return 0.01 / max(1.0, self.noise)

    def stretch(self, q: np.ndarray) -> np.ndarray:
        """1 − q + q k, of shape (times, d)."""
        return np.maximum(1 - q[:, None] + q[:, None] * self.gains, 1e-12)

    def rates(self, q: np.ndarray) -> np.ndarray:
        return (self.gains - 1) / self.stretch(q)

    def input_scale(self, q: np.ndarray) -> np.ndarray:
        return (self.spread @ _powers(q) + 1e-6) ** -0.5

    def output_scale(self, q: np.ndarray) -> np.ndarray:
        """The size of the regression target's noise, so that plain squares weigh by its inverse."""
        return (1 - q + self._floor) ** -0.5

    def time_features(self, q: np.ndarray) -> np.ndarray:
        closeness = np.log(1 - q + self._floor) / np.log(self._floor)
        return 3 * np.column_stack([q, np.sqrt(q), np.sqrt(1 - q), closeness]) - 1.5

    def linear(self, q: np.ndarray) -> np.ndarray | None:
        """(times, d, d): the best linear correction for pairs whose cross-covariance is C + Δ.

        Cells paired within blocks are further apart than the Gaussian bridge's own pairs, the more so in
        many dimensions. Knowing this part in closed form leaves the network what is not Gaussian.
        """
        if self.covariances is None:
            return None
        excess = self.covariances[3]
        middle = (q * (1 - q))[:, None, None]
        marginal = np.tensordot(_powers(q).T, self.covariances[:3], 1) + 2 * middle * excess
        left_over = (1 - 2 * q)[:, None, None] * excess - 2 * middle * excess * self.rates(q)[:, None]
        return np.linalg.solve(marginal + _RIDGE * np.eye(len(excess)), left_over)

    def with_pairs(self, interval: Interval, backward: bool, displacement: np.ndarray) -> "DriftBasis":
        """`displacement` is the covariance of U₁ − U₀ among the training pairs."""
        bridge = interval.bridge
        ends = [bridge.start.covariance, bridge.end.covariance][:: -1 if backward else 1]
        cross = bridge.cross_covariance + bridge.cross_covariance.T
        excess = (ends[0] + ends[1] - cross - displacement) / 2
        matrices = np.array([ends[0], cross + bridge.s2 * np.eye(len(cross)), ends[1], excess])
        return replace(self, covariances=self.axes.T @ matrices @ self.axes / self.unit**2)

    def for_prediction(self) -> "DriftBasis":
        """Δ is an artefact of blocks, and pulls the cells between snapshots in toward their mean.

        Both ends are met with any share of it, but the network learned among cells that all of it gave.
        """
        if self.covariances is None:
            return self
        return replace(self, covariances=self.covariances * np.array([1, 1, 1, _EXCESS_KEPT])[:, None, None])


def _powers(q: np.ndarray) -> np.ndarray:
    return np.array([(1 - q) ** 2, q * (1 - q), q**2])


def make_drift_basis(interval: Interval, backward: bool, gaussian_prior: bool = True) -> DriftBasis:
    """Without the Gaussian prior the drift starts at zero, which is the reference process itself."""
    bridge = interval.bridge
    direction = bridge.backward if backward else bridge.forward
    n_dims, rank = direction.basis.shape
    first, last = [bridge.start.mean_variance, bridge.end.mean_variance][:: -1 if backward else 1]
    variance = (first + last) / 2
    spread = np.array([first, 2 * bridge.mean_cross_covariance + bridge.s2, last]) / variance
    rest = float(np.sqrt(variance)), bridge.s2 / variance, spread
    if not gaussian_prior:
        centre = direction.mean(0.5)
        return DriftBasis(centre, centre, np.eye(n_dims), np.ones(n_dims), *rest)
    axes = direction.basis
    if rank < n_dims:
        axes = np.hstack([axes, np.linalg.qr(axes, mode="complete")[0][:, rank:]])
    return DriftBasis(
        direction.origin, direction.target, axes, np.pad(direction.gains, (0, n_dims - rank)), *rest
    )

"""The Schrödinger bridge between two Gaussians under Brownian motion, with no matrix inverse."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gsbcli.bridge.gaussian import Gaussian


@dataclass(frozen=True)
class Direction:
    """The bridge seen from one end, on a clock q that runs from 0 there to 1 at the other end.

    Given the origin u, the target is N(target + K (u − origin), s² K), with K = basis diag(gains) basisᵀ.
    """

    origin: np.ndarray  # (d,)
    target: np.ndarray  # (d,)
    basis: np.ndarray  # (d, r), orthonormal. K is zero outside it.
    gains: np.ndarray  # (r,)
    s2: float

    def _apply(self, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
        """rows @ function(K)."""
        inside = rows @ self.basis
        result = (inside * function(self.gains)) @ self.basis.T
        if len(self.gains) < len(self.origin) and (outside := function(np.zeros(1))):
            result += outside * (rows - inside @ self.basis.T)
        return result

    def mean(self, q: float) -> np.ndarray:
        return (1 - q) * self.origin + q * self.target

    def drift(self, u: np.ndarray, q: float) -> np.ndarray:
        """(K − I) ((1 − q) I + q K)⁻¹ (u − μ(q)) + target − origin."""
        return self._apply(lambda k: (k - 1) / (1 - q + q * k), u - self.mean(q)) + self.target - self.origin

    def conditional(self, u: np.ndarray, q: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The means (one for each origin in u) and the covariance of U(q)."""
        means = self.mean(q) + self._apply(lambda k: 1 - q + q * k, u - self.origin)
        return means, self._apply(lambda k: self.s2 * q * (1 - q + q * k), np.eye(len(self.origin)))

    def sample(
        self, u: np.ndarray, stops: Sequence[float], rng: np.random.Generator, start: float = 0.0
    ) -> list[np.ndarray]:
        """One exact path from each U(start), at the rising `stops`: its end first, then a Brownian bridge."""
        gains = self.gains / (1 - start + start * self.gains)
        shocks = rng.standard_normal((len(u), len(gains))) * np.sqrt(self.s2 * (1 - start) * gains)
        end = self.target + (((u - self.mean(start)) @ self.basis) * gains + shocks) @ self.basis.T
        path, before = [], start
        for q in stops:
            if q >= 1:
                u = end
            else:
                share = (q - before) / (1 - before)
                u = u + share * (end - u) + np.sqrt(self.s2 * share * (1 - q)) * rng.standard_normal(u.shape)
            path.append(u)
            before = q
        return path


class GaussianBridge:
    """With L₀ᵀL₁ = A diag(σ) Bᵀ and h = 2 / (√(4σ² + s⁴) + s²):

    C = L₀ A diag(σ h) Bᵀ L₁ᵀ,   K = L₁ B diag(h) Bᵀ L₁ᵀ,   K̂ = L₀ A diag(h) Aᵀ L₀ᵀ.
    """

    def __init__(self, start: Gaussian, end: Gaussian, s2: float) -> None:
        self.start, self.end, self.s2 = start, end, s2
        a, self._sigma, b_transposed = np.linalg.svd(start.factor.T @ end.factor)
        self._left, self._right = start.factor @ a, end.factor @ b_transposed.T
        self.forward = self._direction(start, end, self._right)
        self.backward = self._direction(end, start, self._left)

    def _h(self, sigma: np.ndarray) -> np.ndarray:
        return 2 / (np.hypot(2 * sigma, self.s2) + self.s2)

    def _direction(self, origin: Gaussian, target: Gaussian, rotated: np.ndarray) -> Direction:
        sigma = np.pad(self._sigma, (0, rotated.shape[1] - len(self._sigma)))
        basis, roots, _ = np.linalg.svd(rotated * np.sqrt(self._h(sigma)), full_matrices=False)
        # Fixed signs, so that a seed draws the same paths whichever LAPACK made the basis.
        basis *= np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(basis.shape[1])])
        return Direction(origin.mean, target.mean, basis, roots**2, self.s2)

    @property
    def cross_covariance(self) -> np.ndarray:
        rank = len(self._sigma)
        return (self._left[:, :rank] * (self._sigma * self._h(self._sigma))) @ self._right[:, :rank].T

    @property
    def mean_cross_covariance(self) -> float:
        """tr C / d."""
        rank = len(self._sigma)
        overlaps = (self._left[:, :rank] * self._right[:, :rank]).sum(axis=0)
        return float(overlaps @ (self._sigma * self._h(self._sigma)) / len(self.start.mean))

    def marginal(self, p: float) -> tuple[np.ndarray, np.ndarray]:
        """μ(p), and Σ(p) = (1 − p)² Σ₀ + p² Σ₁ + p (1 − p) (C + Cᵀ + s² I)."""
        cross = self.cross_covariance
        mixed = cross + cross.T + self.s2 * np.eye(len(cross))
        covariance = (1 - p) ** 2 * self.start.covariance + p**2 * self.end.covariance + p * (1 - p) * mixed
        return self.forward.mean(p), covariance

"""A Gaussian kept as a mean and a factor, so that singular and wide covariances cost nothing extra."""

from dataclasses import dataclass

import numpy as np

from gsbcli.errors import GsbError


@dataclass(frozen=True)
class Gaussian:
    mean: np.ndarray  # (d,)
    factor: np.ndarray  # (d, r), with covariance = factor @ factor.T

    @property
    def covariance(self) -> np.ndarray:
        return self.factor @ self.factor.T

    @property
    def mean_variance(self) -> float:
        return float(np.square(self.factor).sum() / len(self.mean))

    @classmethod
    def standard(cls, n_dims: int, scale: float = 1.0) -> "Gaussian":
        return cls(np.zeros(n_dims), scale * np.eye(n_dims))

    @classmethod
    def from_covariance(cls, mean: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        values, vectors = np.linalg.eigh(covariance)
        tolerance = 1e-6 * np.abs(values).max()
        if values[0] < -tolerance or np.abs(covariance - covariance.T).max() > tolerance:
            raise GsbError(
                "A covariance is not symmetric and positive semi-definite (least eigenvalue "
                f"{values[0]:.3g})."
            )
        # The symmetric root is unique, so equal covariances give equal factors.
        return cls(mean, (vectors * np.sqrt(values.clip(min=0))) @ vectors.T)

    @classmethod
    def from_cells(
        cls, cells: np.ndarray, weights: np.ndarray | None = None, shrink: bool = False
    ) -> "Gaussian":
        """Unbiased moments. With `shrink`, the covariance is Ledoit and Wolf's."""
        n_cells, n_dims = cells.shape
        shares = np.full(n_cells, 1 / n_cells) if weights is None else weights / weights.sum()
        mean = shares @ cells
        rows = cells - mean
        rows *= np.sqrt(shares / max(1 - shares @ shares, 1e-12))[:, None]
        if n_cells <= n_dims and not shrink:
            return cls(mean, rows.T)
        covariance = rows.T @ rows
        if shrink:
            from sklearn.covariance import ledoit_wolf_shrinkage, shrunk_covariance

            covariance = shrunk_covariance(covariance, ledoit_wolf_shrinkage(rows, assume_centered=True))
        return cls.from_covariance(mean, covariance)


def bures_wasserstein_distance(first: Gaussian, second: Gaussian) -> float:
    """W2 between the two, with its root taken."""
    fidelity = np.linalg.svd(first.factor.T @ second.factor, compute_uv=False).sum()
    traces = np.square(first.factor).sum() + np.square(second.factor).sum()
    return float(np.sqrt(np.square(first.mean - second.mean).sum() + max(traces - 2 * fidelity, 0)))

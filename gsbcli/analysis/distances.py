"""Distances between two sets of cells. A solver that did not finish raises; it never returns a number."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from gsbcli.errors import ConvergenceError
from gsbcli.model.neighbours import subsample

MEASURES = ("w1", "w2", "w_eps", "energy")
_EPSILON_SHARE = 0.05
_SIMPLEX_ITERATIONS = 100_000_000
_SINKHORN_ITERATIONS = 20_000
_MARGINAL_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Sample:
    cells: np.ndarray
    weights: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def shares(self) -> np.ndarray:
        return (
            np.full(len(self), 1 / len(self)) if self.weights is None else self.weights / self.weights.sum()
        )

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(self.cells[rows], None if self.weights is None else self.weights[rows])

    def draw(self, most: int, rng: np.random.Generator) -> "Sample":
        return self.take(subsample(len(self), most, rng))


def default_epsilon(observed: np.ndarray) -> float:
    """A share of the mean squared distance between observed cells: the same for every method compared."""
    return float(f"{_EPSILON_SHARE * 2 * observed.var(axis=0, dtype=float).sum():.4g}") or 1.0


def distances(first: Sample, second: Sample, epsilon: float) -> dict[str, float]:
    a, b, lengths = first.shares, second.shares, cdist(first.cells, second.cells)
    return {
        "w1": transport_cost(a, b, lengths),
        "w2": transport_cost(a, b, lengths**2) ** 0.5,
        "w_eps": entropic_cost(a, b, lengths**2, epsilon),
        "energy": float(2 * a @ lengths @ b - _mean_distance_within(first) - _mean_distance_within(second)),
    }


def _mean_distance_within(sample: Sample) -> float:
    """Leaving out each cell's distance to itself."""
    shares = sample.shares
    return float(shares @ cdist(sample.cells, sample.cells) @ shares / max(1 - shares @ shares, 1e-300))


def transport_cost(a: np.ndarray, b: np.ndarray, cost: np.ndarray) -> float:
    import ot

    unit = float(cost.mean()) or 1.0  # the solver's tolerances are absolute
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        value, log = ot.emd2(a, b, cost / unit, numItermax=_SIMPLEX_ITERATIONS, log=True)
    if log["result_code"] != 1:
        raise ConvergenceError(f"Exact transport did not converge ({log['warning']}). Lower --max-cells.")
    return float(value) * unit


def entropic_cost(a: np.ndarray, b: np.ndarray, cost: np.ndarray, epsilon: float) -> float:
    """⟨P, cost⟩ − ε H(P) at the optimal plan, with H(P) = −Σ P (log P − 1).

    Scalings are absorbed into the logarithm of the plan as they go, so that no ε overflows.
    """
    a, cost = a[a > 0], cost[a > 0]
    logits = (cost.min(axis=1, keepdims=True) - cost) / epsilon
    logits -= logits.max(axis=0)
    error = np.inf
    for _ in range(_SINKHORN_ITERATIONS // 20):
        kernel, columns = np.exp(np.maximum(logits, -300)), np.ones(len(b))
        for _ in range(20):
            rows = a / (kernel @ columns)
            columns = b / (rows @ kernel)
        logits += np.log(rows)[:, None] + np.log(columns)
        error = np.abs(rows * (kernel @ columns) - a).sum()
        if error < _MARGINAL_TOLERANCE:
            return float((np.exp(logits) * (cost + epsilon * (logits - 1))).sum())
    raise ConvergenceError(
        f"W_ε did not converge at ε = {epsilon:g}: its marginals are off by {error:.2g}. Give a larger --epsilon."
    )

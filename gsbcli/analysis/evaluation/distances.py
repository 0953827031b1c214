"""Distances between two sets of cells. A solver that did not finish raises; it never returns a number."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from gsbcli.errors import ConvergenceError
from gsbcli.neighbours import subsample

MEASURES = ("w1", "w2", "w_eps", "energy")
_EPSILON_SHARE = 0.05
_SIMPLEX_ITERATIONS = 100_000_000
_SINKHORN_ROUNDS, _ITERATIONS_PER_ROUND = 1000, 20
_MARGINAL_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Population:
    cells: np.ndarray
    weights: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def shares(self) -> np.ndarray:
        return (
            np.full(len(self), 1 / len(self)) if self.weights is None else self.weights / self.weights.sum()
        )

    def take(self, rows: np.ndarray) -> "Population":
        return Population(self.cells[rows], None if self.weights is None else self.weights[rows])

    def draw(self, most: int, rng: np.random.Generator) -> "Population":
        return self.take(subsample(len(self), most, rng))

    def living(self) -> "Population":
        """Without the paths that growth has given no weight."""
        return self if self.weights is None else self.take(np.flatnonzero(self.weights > 0))


def default_epsilon(observed: np.ndarray) -> float:
    """A share of the mean squared distance between observed cells: the same for every method compared."""
    return float(f"{_EPSILON_SHARE * 2 * observed.var(axis=0, dtype=float).sum():.4g}") or 1.0


def distances(first: Population, second: Population, epsilon: float) -> dict[str, float]:
    a, b, lengths = first.shares, second.shares, cdist(first.cells, second.cells)
    squared, potential = exact_transport(a, b, lengths**2)
    return {
        "w1": exact_transport(a, b, lengths)[0],
        "w2": squared**0.5,
        "w_eps": entropic_cost(a, b, lengths**2, epsilon, potential),
        "energy": float(2 * a @ lengths @ b - _mean_distance_within(first) - _mean_distance_within(second)),
    }


def _mean_distance_within(sample: Population) -> float:
    """Leaving out each cell's distance to itself."""
    shares = sample.shares
    return float(shares @ cdist(sample.cells, sample.cells) @ shares / max(1 - shares @ shares, 1e-300))


def exact_transport(a: np.ndarray, b: np.ndarray, cost: np.ndarray) -> tuple[float, np.ndarray]:
    """The least cost, and the second marginal's potential."""
    import ot

    unit = float(cost.mean()) or 1.0  # the solver's tolerances are absolute
    value, log = ot.emd2(a, b, cost / unit, numItermax=_SIMPLEX_ITERATIONS, log=True)
    if log["result_code"] != 1:
        raise ConvergenceError(f"Exact transport did not converge ({log['warning']}). Lower `max_cells=`.")
    return float(value) * unit, log["v"] * unit


def entropic_cost(
    a: np.ndarray, b: np.ndarray, cost: np.ndarray, epsilon: float, potential: np.ndarray
) -> float:
    """⟨P, cost⟩ − ε H(P) at the optimal plan, with H(P) = −Σ P (log P − 1).

    Sinkhorn alone is slow to move mass between distant clusters, so it starts from the exact `potential`.
    Its scalings are absorbed as it goes, so that no ε overflows. The value is the dual's, whose error is of
    second order in that of the marginals.
    """
    a, cost, g = a[a > 0], cost[a > 0], potential.copy()
    f, error = (cost - g).min(axis=1), np.inf
    for _ in range(_SINKHORN_ROUNDS):
        kernel, columns = np.exp(np.maximum((f[:, None] + g - cost) / epsilon, -300)), np.ones(len(b))
        for _ in range(_ITERATIONS_PER_ROUND):
            rows = a / (kernel @ columns)
            columns = b / (rows @ kernel)
        f += epsilon * np.log(rows)
        g += epsilon * np.log(columns)
        error = np.abs(rows * (kernel @ columns) - a).sum()
        if error < _MARGINAL_TOLERANCE:
            return float(a @ f + b @ g - epsilon)
    raise ConvergenceError(
        f"W_ε did not converge at ε = {epsilon:g}: its marginals are off by {error:.2g}. "
        "Give a larger `epsilon=`."
    )

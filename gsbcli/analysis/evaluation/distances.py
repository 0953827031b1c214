"""Distances between two sets of cells, and how much each owes to chance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsbcli.errors import ConvergenceError
from gsbcli.neighbours import squared_distances, subsample
from gsbcli.transport.sinkhorn import rough_potential, row_potential, sinkhorn

MEASURES = ("w1", "w2", "w_eps", "energy")
_EPSILON_SHARE = 0.05
_SIMPLEX_ITERATIONS = 100_000_000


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

    @cached_property
    def within(self) -> np.ndarray:
        """Each cell's distance to the others, scaled so that its mean is over pairs of distinct cells."""
        squares, shares = squared_distances(self.cells, self.cells), self.shares
        np.fill_diagonal(squares, 0)
        return np.asarray(np.sqrt(squares, out=squares) @ shares / max(1 - shares @ shares, 1e-300))

    def take(self, rows: np.ndarray) -> "Population":
        return Population(self.cells[rows], None if self.weights is None else self.weights[rows])

    def draw(self, most: int, rng: np.random.Generator) -> "Population":
        """Where it can be done without repeats, cells are drawn by their weights and then count alike.

        That is Madow's systematic sampling. It is less noisy, and exact transport is far quicker for it.
        """
        if self.weights is None or not np.ptp(self.weights) or most * self.shares.max() > 1:
            return self.take(subsample(len(self), most, rng))
        order = rng.permutation(len(self))
        places = np.searchsorted(self.shares[order].cumsum(), (np.arange(most) + rng.random()) / most)
        return Population(self.cells[order[places.clip(max=len(self) - 1)]])

    def living(self) -> "Population":
        """Without the paths that growth has given no weight."""
        return self if self.weights is None else self.take(np.flatnonzero(self.weights > 0))


def default_epsilon(observed: np.ndarray) -> float:
    """A share of the mean squared distance between observed cells: the same for every method compared."""
    return float(f"{_EPSILON_SHARE * 2 * observed.var(axis=0, dtype=float).sum():.4g}") or 1.0


@dataclass(frozen=True)
class Distances:
    """To first order, W1 and energy are each a mean of the first side's parts plus one of the second's."""

    figures: dict[str, float]
    first_variance: dict[str, float]  # of the first of those means
    second_parts: dict[str, np.ndarray]


def distances(first: Population, second: Population, epsilon: float) -> dict[str, float]:
    return measure(first, second, epsilon).figures


def energy_distance(first: Population, second: Population) -> float:
    """Székely and Rizzo's. A cell's distance to itself is left out, so sample size does not bias it."""
    return _energy(first, second, np.sqrt(squared_distances(first.cells, second.cells)))[0]


def _energy(first: Population, second: Population, apart: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """With each cell's part in it."""
    parts = apart @ second.shares - first.within, first.shares @ apart - second.within
    return float(first.shares @ parts[0] + second.shares @ parts[1]), *parts


def measure(first: Population, second: Population, epsilon: float) -> Distances:
    a, b, cost = first.shares, second.shares, squared_distances(first.cells, second.cells)
    potential = rough_potential(a, b, cost)
    w2, w_eps = exact_cost(a, b, cost, potential) ** 0.5, entropic_cost(a, b, cost, epsilon, potential)
    cost = np.sqrt(cost, out=cost)
    potential = rough_potential(a, b, cost)
    energy, first_energy, second_energy = _energy(first, second, cost)
    first_parts = {"w1": (cost - potential).min(axis=1), "energy": 2 * first_energy}
    return Distances(
        {"w1": exact_cost(a, b, cost, potential), "w2": w2, "w_eps": w_eps, "energy": energy},
        {name: float(np.square(a * (part - a @ part)).sum()) for name, part in first_parts.items()},
        {"w1": potential, "energy": 2 * second_energy},
    )


def exact_cost(a: np.ndarray, b: np.ndarray, cost: np.ndarray, potential: np.ndarray) -> float:
    """The least ⟨P, cost⟩. The guess at `potential` changes only how soon it is found."""
    if len(a) == len(b) and np.ptp(a) == np.ptp(b) == 0:
        from scipy.optimize import linear_sum_assignment

        # Near the true potential, each row's best column is a short search away.
        return float(cost[linear_sum_assignment(cost - potential)].mean())
    import ot

    unit = float(cost.mean()) or 1.0  # the solver's tolerances are absolute
    start = (cost - potential).min(axis=1) / unit, potential / unit
    value, log = ot.emd2(a, b, cost / unit, numItermax=_SIMPLEX_ITERATIONS, log=True, potentials_init=start)
    if log["result_code"] != 1:
        raise ConvergenceError(f"Exact transport did not converge ({log['warning']}). Lower `max_cells=`.")
    return float(value) * unit


def entropic_cost(
    a: np.ndarray, b: np.ndarray, cost: np.ndarray, epsilon: float, potential: np.ndarray
) -> float:
    """⟨P, cost⟩ − ε H(P) at the optimal plan, with H(P) = −Σ P (log P − 1).

    The value is the dual's, whose error is of second order in that of the marginals.
    """
    log_kernel = cost / -epsilon
    g = sinkhorn(log_kernel, a, b, start=potential / epsilon).require("Give a larger `epsilon=`.")
    f = row_potential(log_kernel, b, g)
    return float(epsilon * (a @ (f + np.log(a.clip(min=1e-300))) + b @ (g + np.log(b.clip(min=1e-300))) - 1))

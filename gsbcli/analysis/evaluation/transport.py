"""Optimal transport costs. A solver that did not finish raises; it never returns a number."""

import numpy as np

from gsbcli.bridge.sinkhorn import row_potential, sinkhorn
from gsbcli.errors import ConvergenceError

_SIMPLEX_ITERATIONS = 100_000_000
_ROUGH_EPSILONS = (1 / 6, 1 / 40, 1 / 250)  # as shares of the mean reduced cost
_ROUGH_ITERATIONS, _OVER_RELAXATION = 20, 0.7
_SMALLEST_LOG, _SMALLEST_MASS = -30.0, 1e-8  # keep float32 clear of subnormal numbers


def rough_potential(a: np.ndarray, b: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """A guess at the dual potential of `b`, from a few Sinkhorn iterations at falling ε."""
    unit = float(cost.max()) or 1.0
    reduced = np.divide(cost, unit, out=np.empty(cost.shape, np.float32))
    reduced -= reduced.min(axis=1, keepdims=True)
    step = reduced.min(axis=0)
    spread, potential = max(float(reduced.mean() - step.mean()), 1e-6), step.astype(float)
    a, b, kernel = (
        *(mass.clip(min=_SMALLEST_MASS).astype(np.float32) for mass in (a, b)),
        np.empty_like(reduced),
    )
    for share in _ROUGH_EPSILONS:
        reduced -= step
        reduced -= reduced.min(axis=1, keepdims=True)
        np.multiply(reduced, -1 / (share * spread), out=kernel)
        np.exp(np.maximum(kernel, _SMALLEST_LOG, out=kernel), out=kernel)
        rows, columns = a / (kernel @ b), b
        for _ in range(_ROUGH_ITERATIONS):
            columns = _overshoot(columns, b / (rows @ kernel))
            rows = _overshoot(rows, a / (kernel @ columns))
        step = share * spread * np.log(columns / b)
        potential += step
    return potential * unit


def _overshoot(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.asarray(new * (new / old).clip(0.25, 4) ** _OVER_RELAXATION)


def exact_cost(a: np.ndarray, b: np.ndarray, cost: np.ndarray, potential: np.ndarray) -> float:
    """The least ⟨P, cost⟩. The guess at `potential` changes only how soon it is found."""
    if len(a) == len(b) and np.ptp(a) == np.ptp(b) == 0:
        from scipy.optimize import linear_sum_assignment

        # Near the true potential, each row's best column is a short search away.
        return float(cost[linear_sum_assignment(cost - potential)].mean())
    import ot

    unit = float(cost.mean()) or 1.0  # the solver's tolerances are absolute
    value, log = ot.emd2(a, b, cost / unit, numItermax=_SIMPLEX_ITERATIONS, log=True)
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
    g = sinkhorn(log_kernel, a, b, start=potential / epsilon, advice="Give a larger `epsilon=`.")
    f = row_potential(log_kernel, b, g)
    return float(epsilon * (a @ (f + np.log(a.clip(min=1e-300))) + b @ (g + np.log(b.clip(min=1e-300))) - 1))

"""Entropic transport between two weighted sets of points, by Sinkhorn's iteration.

With a log kernel L = −cost/ε and marginals a and b that each sum to 1, the plan is
P_ij = a_i b_j exp(L_ij + f_i + g_j). Its rows always sum to a. Its columns sum to b, unless g is relaxed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from gsbcli.errors import ConvergenceError

Answer = TypeVar("Answer")
# Takes the g that would meet the columns exactly, and b, both (columns, problems); returns the g to use.
Relaxation = Callable[[np.ndarray, np.ndarray], np.ndarray]

_MOST_ITERATIONS = 5000
_SMALLEST_LOG = -150.0  # of a kernel's entries; no product of kernel and scalings is then subnormal
_SMALLEST_MASS = 1e-12
_MOST_DRIFT = 25.0  # of g, before it is absorbed into the kernel
_MOST_MOMENTUM = 3.0
_SOFTEST_SPREAD, _COOLING, _STAGE_TOLERANCE = 20.0, 4.0, 0.02
_ROUGH_EPSILONS = (1 / 6, 1 / 40, 1 / 250)  # as shares of the mean reduced cost
_ROUGH_ITERATIONS, _OVER_RELAXATION = 20, 0.7
_ROUGH_SMALLEST_LOG, _ROUGH_SMALLEST_MASS = -30.0, 1e-8  # keep float32 clear of subnormal numbers


@dataclass(frozen=True)
class Solution(Generic[Answer]):
    """What a solver reached. The answer is only to be had from `require`, so an unfinished one never is."""

    _answer: Answer
    error: float  # of the marginals, in L1
    converged: bool
    iterations: int

    def require(self, advice: str = "") -> Answer:
        if not self.converged:
            why = f"its marginals are off by {self.error:.2g}" if self.iterations else "the costs overflow"
            raise ConvergenceError(f"Entropic transport did not converge: {why}. {advice}".strip())
        return self._answer


def stable_kernel(log_kernel: np.ndarray) -> np.ndarray:
    """exp(`log_kernel`), with each row divided by its largest entry, and no entry quite zero."""
    kernel = np.subtract(log_kernel, log_kernel.max(axis=1, keepdims=True), dtype=float)
    return np.exp(np.maximum(kernel, _SMALLEST_LOG, out=kernel), out=kernel)


def spread_of(log_kernel: np.ndarray) -> float:
    """How far the entries that are not barred lie below their row's largest, on average."""
    if np.isfinite(mean := log_kernel.mean()):
        return float(log_kernel.max(axis=1).mean() - mean)
    allowed = np.isfinite(log_kernel)
    largest = log_kernel.max(axis=1, keepdims=True, where=allowed, initial=np.finfo(float).min)
    return float((largest - log_kernel)[allowed].mean()) if allowed.any() else 0.0


def row_potential(log_kernel: np.ndarray, b: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The f that goes with `g`."""
    logits = log_kernel + g
    return np.asarray(-logits.max(axis=1) - np.log(stable_kernel(logits) @ b))


def soft_columns(stiffness: float) -> Relaxation:
    """Unbalanced transport: the columns cost `stiffness` × ε × KL(their sums | b), and need not be met."""
    return lambda g, _: g * stiffness / (stiffness + 1)


def sinkhorn(
    log_kernel: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    *,
    start: np.ndarray | None = None,
    relax: Relaxation | None = None,
    tolerance: float = 1e-4,
) -> Solution[np.ndarray]:
    """The columns' potential g, once the columns' sums are within `tolerance` of their aim, in L1.

    `a` (rows, problems) and `b` (columns, problems) may hold several problems, which then share one kernel
    and its matrix products. The others must be near the first, as resamplings of it are. `start` is a guess
    at the first's g. A barred pair has a log kernel of −∞, but no row or column may be wholly barred.
    """
    rows, columns = (np.maximum(mass, _SMALLEST_MASS).reshape(len(mass), -1) for mass in (a, b))
    rows, columns = rows / rows.sum(axis=0), columns / columns.sum(axis=0)
    if not np.isfinite(log_kernel.max(axis=1)).all():
        return Solution(b, math.inf, False, 0)
    g = _cool(log_kernel, rows[:, :1], columns[:, :1], relax) if start is None else start[:, None]
    g, error, count = _iterate(log_kernel, rows[:, :1], columns[:, :1], g[:, 0], relax, tolerance)
    if error < tolerance and rows.shape[1] > 1:
        together, error, more = _iterate(log_kernel, rows, columns, g[:, 0], relax, tolerance)
        count += more
        g = np.column_stack([g, together[:, 1:]])  # so the first's answer does not depend on the others
    return Solution(g if b.ndim > 1 else g[:, 0], error, error < tolerance, count)


def _cool(log_kernel: np.ndarray, a: np.ndarray, b: np.ndarray, relax: Relaxation | None) -> np.ndarray:
    """A start for a sharp kernel, from rough solutions at larger ε."""
    spread, g = spread_of(log_kernel), np.zeros_like(b)
    for stage in range(math.ceil(math.log(max(spread / _SOFTEST_SPREAD, 1), _COOLING)), 0, -1):
        g = _COOLING * _iterate(log_kernel / _COOLING**stage, a, b, g[:, 0], relax, _STAGE_TOLERANCE)[0]
    return g


def _iterate(
    log_kernel: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    start: np.ndarray,
    relax: Relaxation | None,
    tolerance: float,
) -> tuple[np.ndarray, float, int]:
    """Returns g, the worst problem's error, and the number of iterations.

    Plain steps take thousands of iterations to move a little mass between distant clusters. So they have
    Nesterov's momentum, which starts afresh whenever it points against the step.
    """
    absorbed = start[:, None].astype(float)
    kernel = stable_kernel(log_kernel + absorbed.T)
    g = ahead = np.repeat(absorbed, b.shape[1], axis=1)
    age, error = np.zeros(b.shape[1]), math.inf
    for count in range(1, _MOST_ITERATIONS + 1):  # noqa: B007
        if np.abs(ahead[:, :1] - absorbed).max() > _MOST_DRIFT:
            absorbed = ahead[:, :1]
            kernel = stable_kernel(log_kernel + absorbed.T)
        base = absorbed + (ahead - absorbed).max(axis=0)
        new = base - np.log(kernel.T @ (a / (kernel @ (b * np.exp(ahead - base)))))
        new = relax(new, b) if relax else new
        error = float((b * np.abs(np.expm1(ahead - new))).sum(axis=0).max())
        if error < tolerance:
            break
        age = np.where((b * (new - ahead) * (new - g)).sum(axis=0) > 0, age + 1, 0)
        g, ahead = new, new + (age / (age + 3) * (new - g)).clip(-_MOST_MOMENTUM, _MOST_MOMENTUM)
    return ahead, error, count


def rough_potential(a: np.ndarray, b: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """A guess at the dual potential of `b`, from a few iterations at falling ε. It only starts a solver."""
    unit = float(cost.max()) or 1.0
    reduced = np.divide(cost, unit, out=np.empty(cost.shape, np.float32))
    reduced -= reduced.min(axis=1, keepdims=True)
    step = reduced.min(axis=0)
    spread, potential = max(float(reduced.mean() - step.mean()), 1e-6), step.astype(float)
    a, b, kernel = (
        *(mass.clip(min=_ROUGH_SMALLEST_MASS).astype(np.float32) for mass in (a, b)),
        np.empty_like(reduced),
    )
    for share in _ROUGH_EPSILONS:
        reduced -= step
        reduced -= reduced.min(axis=1, keepdims=True)
        np.multiply(reduced, -1 / (share * spread), out=kernel)
        np.exp(np.maximum(kernel, _ROUGH_SMALLEST_LOG, out=kernel), out=kernel)
        rows, columns = a / (kernel @ b), b
        for _ in range(_ROUGH_ITERATIONS):
            columns = _overshoot(columns, b / (rows @ kernel))
            rows = _overshoot(rows, a / (kernel @ columns))
        step = share * spread * np.log(columns / b)
        potential += step
    return potential * unit


def _overshoot(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    return np.asarray(new * (new / old).clip(0.25, 4) ** _OVER_RELAXATION)

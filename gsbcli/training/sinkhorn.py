"""Entropic transport between blocks of cells: batched, in float32, and stabilised in the log domain."""

import math

import torch
from torch import Tensor

from gsbcli.errors import ConvergenceError

TOLERANCE = 0.03  # on the L1 error of a block's marginals, far below the sampling error of its cells
_ITERATIONS_PER_CHECK = 10
_MOST_CHECKS = 300
_OVER_RELAXATION = 1.5
_SOFTEST_SPREAD = 10.0
# Float32 resolves no sharper logits than this, and the plan there is already as good as a permutation.
_SHARPEST_SPREAD = 3000.0
_SMALLEST_LOG = -60.0  # keeps every product clear of subnormal numbers, which are slow


def entropic_plans(logits: Tensor) -> Tensor:
    """Scale exp(logits), of shape (blocks, n, m), to even marginals. Each row of the result sums to 1.

    `logits` is −cost/ε, up to any terms of one row or one column. It is overwritten.
    """
    _, n, m = logits.shape
    logits -= logits.amax(dim=2, keepdim=True)
    logits -= logits.amax(dim=1, keepdim=True)
    spread = -float(logits.mean())
    if not math.isfinite(spread):
        raise ConvergenceError("The transport costs overflow. Rescale the data, or raise `noise=`.")
    # Start from a larger ε and halve it: the scalings of each stage start the next.
    halvings = math.ceil(math.log2(max(min(spread, _SHARPEST_SPREAD) / _SOFTEST_SPREAD, 1)))
    logits *= min(1, _SHARPEST_SPREAD / max(spread, 1)) / 2**halvings
    for check in range(_MOST_CHECKS):
        kernel = logits.clamp(min=_SMALLEST_LOG).exp_()
        rows, columns, error = _scale(kernel, n / m)
        if check >= halvings and error < TOLERANCE:
            return kernel.mul_(rows.mT).mul_(columns)
        logits.add_(rows.mT.log()).add_(columns.log())
        if check < halvings:
            logits *= 2
    raise ConvergenceError(
        f"The coupling of two snapshots did not converge: its marginals are off by {error:.1%}. "
        "Raise `noise=`."
    )


def _scale(kernel: Tensor, column_mass: float) -> tuple[Tensor, Tensor, float]:
    """A few Sinkhorn iterations. Returns both scalings, as rows, and the worst block's error."""
    rows = 1 / kernel.sum(dim=2)[:, None]
    columns = column_mass / (rows @ kernel)
    for _ in range(_ITERATIONS_PER_CHECK):
        rows = _relaxed(rows, 1 / (columns @ kernel.mT))
        columns = _relaxed(columns, column_mass / (rows @ kernel))
    rows = 1 / (columns @ kernel.mT)
    error = (columns * (rows @ kernel) / column_mass - 1).abs().mean(dim=(1, 2)).max()
    return rows, columns, float(error)


def _relaxed(old: Tensor, new: Tensor) -> Tensor:
    # Overshooting speeds up the slow modes; the bound keeps it safe far from the solution.
    return new * (new / old).clamp(0.25, 4) ** (_OVER_RELAXATION - 1)


def draw_partners(plans: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """`count` columns for each row, with the plan's probabilities."""
    cumulative = plans.cumsum(dim=2)
    draws = torch.rand((*plans.shape[:2], count), generator=generator, device=plans.device)
    return torch.searchsorted(cumulative, draws * cumulative[..., -1:]).clamp(max=plans.shape[2] - 1)

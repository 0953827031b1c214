"""Entropic transport between blocks of cells: batched, in float32, and stabilised in the log domain."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from gsbcli.transport.sinkhorn import Solution

TOLERANCE = 0.03  # on the L1 error of a block's marginals, far below the sampling error of its cells
_ITERATIONS_PER_STAGE = 10
_MOST_STAGES = 300
_OVER_RELAXATION = 1.5
_SOFTEST_SPREAD = 10.0
# Float32 resolves no sharper logits than this, and the plan there is already as good as a permutation.
_SHARPEST_SPREAD = 3000.0
_SMALLEST_LOG = -60.0  # keeps every product clear of subnormal numbers, which are slow


@dataclass(frozen=True)
class Schedule:
    """How a solve went. Blocks of the same cells are about as hard, so it serves as the plan for the next."""

    softening: float  # the factor on the logits in the first stage
    halvings: int  # of ε, one after each stage: the scalings of a stage start the next
    stages: int


def entropic_plans(logits: Tensor, schedule: Schedule | None = None) -> Solution[tuple[Tensor, Schedule]]:
    """Scale exp(logits), of shape (blocks, n, m), to even marginals. Each row of the result sums to 1.

    `logits` is −cost/ε, up to any terms of one row or one column. It is overwritten. With a `schedule`,
    nothing is read back from the device until its stages are done, and then only whether they sufficed.
    """
    _, n, m = logits.shape
    logits -= logits.amax(dim=2, keepdim=True)
    logits -= logits.amax(dim=1, keepdim=True)
    if schedule is None:
        if not math.isfinite(spread := -float(logits.mean())):
            return Solution((logits, Schedule(1, 0, 0)), math.inf, False, 0)
        schedule = _first_schedule(spread)
    logits *= schedule.softening
    for stage in range(1, _MOST_STAGES + 1):
        kernel = logits.clamp(min=_SMALLEST_LOG).exp_()
        rows, columns, error = _scale(kernel, n / m)
        if converged := stage >= schedule.stages and (off := float(error)) < TOLERANCE:
            break
        logits.add_(rows.mT.log()).add_(columns.log())
        if stage <= schedule.halvings:
            logits *= 2
    answer = kernel.mul_(rows.mT).mul_(columns), replace(schedule, stages=stage)
    return Solution(answer, off if converged else float(error), converged, stage * _ITERATIONS_PER_STAGE)


def _first_schedule(spread: float) -> Schedule:
    halvings = math.ceil(math.log2(max(min(spread, _SHARPEST_SPREAD) / _SOFTEST_SPREAD, 1)))
    return Schedule(min(1, _SHARPEST_SPREAD / max(spread, 1)) / 2**halvings, halvings, halvings + 1)


def _scale(kernel: Tensor, column_mass: float) -> tuple[Tensor, Tensor, Tensor]:
    """A few Sinkhorn iterations. Returns both scalings, as rows, and the worst block's error."""
    rows = 1 / kernel.sum(dim=2)[:, None]
    columns = column_mass / (rows @ kernel)
    for _ in range(_ITERATIONS_PER_STAGE):
        rows = _relaxed(rows, 1 / (columns @ kernel.mT))
        columns = _relaxed(columns, column_mass / (rows @ kernel))
    rows = 1 / (columns @ kernel.mT)
    error = (columns * (rows @ kernel) / column_mass - 1).abs().mean(dim=(1, 2)).max()
    return rows, columns, error


def _relaxed(old: Tensor, new: Tensor) -> Tensor:
    # Overshooting speeds up the slow modes; the bound keeps it safe far from the solution.
    return new * (new / old).clamp(0.25, 4) ** (_OVER_RELAXATION - 1)


def draw_partners(plans: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """`count` columns for each row, with the plan's probabilities."""
    cumulative = plans.cumsum(dim=2)
    draws = torch.rand((*plans.shape[:2], count), generator=generator, device=plans.device)
    return torch.searchsorted(cumulative, draws * cumulative[..., -1:]).clamp(max=plans.shape[2] - 1)

"""The design of a simulated experiment: its conditions, replicates and batches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gsbcli.errors import UsageError, listing

_REPLICATE_CONCENTRATION = 100  # of a Dirichlet: a fate's share differs by about 5 points between replicates
_LEAST_BATCH_WEIGHT = 0.25  # against 1 at the batch's own time


@dataclass(frozen=True)
class Design:
    """None leaves that column out."""

    conditions: int | Sequence[str] | None = None
    fate_shift: float = 0.25
    replicates: int | None = None
    batches: int | None = None
    cascade: bool = False

    @property
    def condition_names(self) -> list[str]:
        if self.conditions is None or self.conditions == 1:
            return ["control"]
        if self.conditions == 2:
            return ["control", "treated"]
        if isinstance(self.conditions, int):
            return ["control", *(f"treated{number}" for number in range(1, self.conditions))]
        return list(self.conditions)

    def check(self, cells_at_a_time: int) -> None:
        names = self.condition_names
        if not names or not all(names) or len(set(names)) < len(names):
            raise UsageError(f"`conditions=` must be a number or different names, not {listing(names)}.")
        groups = max(len(names) * (self.replicates or 1), self.batches or 1)
        if cells_at_a_time < 2 * groups:
            raise UsageError(
                f"{cells_at_a_time:,} cells at each time are too few for {groups:,} groups. Raise `n_cells=`."
            )


def condition_shares(design: Design, shares: pd.Series, fate: str) -> pd.DataFrame:
    """Conditions × fates. After the first, `fate` gains the shift and the other fates keep their ratios."""
    shifted = shares[fate] + design.fate_shift
    if not -1e-9 <= shifted <= 1 + 1e-9:
        raise UsageError(
            f"`fate_shift=` is added to the {fate} share of {shares[fate]:g}, so it must lie between "
            f"{-shares[fate]:g} and {1 - shares[fate]:g}; found {design.fate_shift:g}."
        )
    treated = shares * ((1 - shifted) / (1 - shares[fate]))
    treated[fate] = shifted
    names = pd.Index(design.condition_names, dtype=object)
    return pd.DataFrame([shares, *[treated.clip(0, 1)] * (len(names) - 1)], index=names)


def replicate_shares(design: Design, conditions: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each replicate of each condition, scattered around that condition's shares."""
    count = design.replicates or 1
    shares = np.repeat(conditions.to_numpy(), count, axis=0)
    if design.replicates:
        shares = rng.gamma(_REPLICATE_CONCENTRATION * shares)
        shares /= shares.sum(axis=1, keepdims=True)
    table = pd.DataFrame(shares, columns=conditions.columns).rename(index=str)
    table.insert(0, "condition", np.repeat(conditions.index, count))
    table.insert(1, "replicate", [f"rep{number + 1}" for number in range(count)] * len(conditions))
    return table


def draw_batches(count: int, day: np.ndarray, rng: np.random.Generator) -> pd.Categorical:
    """Early cells are mostly in early batches, as in real experiments, but every batch is at every time."""
    step = np.unique(day, return_inverse=True)[1]
    distance = np.abs(np.subtract.outer(step / step.max(), np.linspace(0, 1, count)))
    weights = np.cumsum(1 - (1 - _LEAST_BATCH_WEIGHT) * distance, axis=1)
    codes = (rng.random((len(day), 1)) * weights[:, -1:] > weights).sum(axis=1)
    return pd.Categorical.from_codes(codes, pd.Index([f"batch{n + 1}" for n in range(count)], dtype=object))

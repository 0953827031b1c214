"""All that a training run carries from one round to the next."""

from dataclasses import dataclass

import numpy as np

HISTORY_COLUMNS = ("interval", "direction", "step", "held_out_loss", "final")
# In standard errors. A stricter bar set aside real gains of a tenth on snapshots of 500 cells.
_LEAST_EVIDENCE = 1.0


@dataclass
class State:
    """Arrays are indexed by interval, then direction. They live on the host between rounds."""

    memory: np.ndarray  # (4, intervals, directions, size), as in Optimiser
    best: np.ndarray  # the weights that did best on the held-out cells
    best_loss: np.ndarray
    trust: np.ndarray
    evidence: np.ndarray
    best_round: np.ndarray  # (intervals,): rounds done at the last clear improvement
    final_from: np.ndarray  # (intervals,): the first final round; -1 while cells are held out
    final_until: np.ndarray
    history: np.ndarray  # rows of HISTORY_COLUMNS
    rounds_done: int = 0

    @classmethod
    def start(cls, weights: np.ndarray) -> "State":
        shape, zeros = weights.shape[:2], np.zeros_like(weights)
        return cls(
            memory=np.stack([weights, weights, zeros, zeros]),
            best=weights.copy(),
            best_loss=np.full(shape, np.inf),
            trust=np.zeros(shape),
            evidence=np.zeros(shape),
            best_round=np.zeros(shape[0], dtype=int),
            final_from=np.full(shape[0], -1),
            final_until=np.full(shape[0], -1),
            history=np.zeros((0, len(HISTORY_COLUMNS))),
        )

    @property
    def active(self) -> np.ndarray:
        return np.flatnonzero((self.final_from < 0) | (self.final_until > self.rounds_done))

    @property
    def kept(self) -> np.ndarray:
        """Networks whose gain on held-out cells is more than chance. The others are set aside."""
        return (self.evidence > _LEAST_EVIDENCE) & (self.best_loss < 1)

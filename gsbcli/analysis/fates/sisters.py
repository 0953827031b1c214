"""What the sisters of barcoded cells became, and how far fates agree with that."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gsbcli.analysis.fates.outcomes import DYING, fate_names
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError

FEWEST_CLONES = 4
_STANDARD_ERRORS = 2


@dataclass(frozen=True)
class Sisters:
    """Cells that have sisters at the end. Those are alive, so these fates have no column for dying."""

    rows: np.ndarray
    fates: np.ndarray  # (cells, fates): the shares among their sisters
    families: np.ndarray  # cells that share a barcode, even through others, have one number
    composition: np.ndarray  # of all cells at the end

    @property
    def n_clones(self) -> int:
        return len(np.unique(self.families))

    def take(self, chosen: np.ndarray) -> "Sisters":
        return Sisters(self.rows[chosen], self.fates[chosen], self.families[chosen], self.composition)

    def squared_errors(self, shares: np.ndarray) -> np.ndarray:
        return np.asarray(np.square(shares - self.fates).sum(axis=-1))

    def brier(self, shares: np.ndarray) -> np.ndarray:
        """For each cell, the mean over its sisters of Σ (share − [the sister has that label])²."""
        return np.asarray((shares**2 - 2 * shares * self.fates).sum(axis=-1) + 1)

    def require_enough(self, end: float) -> "Sisters":
        if self.n_clones < FEWEST_CLONES:
            raise GsbError(
                f"Only {self.n_clones} clones have both a starting cell and a labelled one at time {end:g}; "
                f"at least {FEWEST_CLONES} are needed. Check `clone_key=`."
            )
        return self


def find_sisters(course: TimeCourse, clones: sparse.csr_matrix, starts: list[float], end: float) -> Sisters:
    from scipy.sparse.csgraph import connected_components

    late = course.rows_at(end)
    indicators = np.eye(len(fate_names(course)) - 1)[course.label_codes[late]]
    rows = np.flatnonzero(np.isin(course.times, starts) & (np.diff(clones.indptr) > 0))
    counts = clones[rows] @ (clones[late].T @ indicators)
    labelled = counts[:, :-1].any(axis=1)
    rows, counts = rows[labelled], counts[labelled]
    families = connected_components(sparse.bmat([[None, clones], [clones.T, None]]), directed=False)[1][rows]
    return Sisters(rows, counts / counts.sum(axis=1, keepdims=True), families, indicators.mean(axis=0))


def if_alive(shares: np.ndarray) -> np.ndarray:
    """Fates without the column for dying, as the sisters' are."""
    return np.asarray(shares[..., :DYING] / shares[..., :DYING].sum(axis=-1, keepdims=True).clip(min=1e-300))


def mean_error(values: np.ndarray, families: np.ndarray) -> float:
    """The standard error of a mean over cells, of which only the clones are independent."""
    by_clone = np.bincount(np.unique(families, return_inverse=True)[1], values - values.mean())
    return float(np.sqrt(np.square(by_clone).sum() * len(by_clone) / (len(by_clone) - 1)) / len(values))


def against_composition(gains: np.ndarray, families: np.ndarray) -> tuple[bool, str]:
    """Whether each cell's `gains` over the composition add up to a lead, and the words for it."""
    margin = _STANDARD_ERRORS * mean_error(gains, families)
    beats = bool(gains.mean() > margin)
    comparison = "better" if beats else "worse" if gains.mean() < -margin else "no better"
    return beats, f"fates are {comparison} than giving every cell the population's composition"

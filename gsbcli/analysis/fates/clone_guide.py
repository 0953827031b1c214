"""Let the barcoded cells inform the fates of all, as far as held-out clones show that they help.

What each barcoded cell's sisters became is credited to the landmarks around it, and smoothed over their
neighbours. A landmark's fates are then a mean of that evidence and the couplings' fates.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import sparse

from gsbcli.analysis.fates.outcomes import DYING, fate_names
from gsbcli.analysis.fates.tables import FateTables
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import CloneSkill
from gsbcli.errors import GsbError

FEWEST_CLONES = 4
_STANDARD_ERRORS = 2
_FOLDS = 5
_SMOOTHING_STEPS = (0, 2, 8, 32)
# The weight of the couplings' fates, against the mean weight of a landmark's evidence.
_COUPLING_WEIGHTS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_NO_CLONES = (0, 1e12)
_MIXES = (_NO_CLONES, *product(_SMOOTHING_STEPS, _COUPLING_WEIGHTS))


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


@dataclass(frozen=True)
class _Evidence:
    """The barcoded cells of one snapshot."""

    sisters: Sisters
    around: sparse.csr_matrix  # (cells, landmarks); rows sum to 1
    smoothing: sparse.csr_matrix  # (landmarks, landmarks); rows sum to 1
    allowed: np.ndarray  # (landmarks, fates): False where the user has ruled the fate out

    def tallies(self, weights: np.ndarray) -> dict[int, np.ndarray]:
        """(landmarks, fates) after each number of smoothing steps."""
        # Sisters share their answer, so a large clone counts for less than its cells.
        weights = weights / np.sqrt(np.bincount(self.sisters.families)[self.sisters.families])
        tally, kept = self.around.T @ (weights[:, None] * self.sisters.fates), {}
        tally *= len(tally) / tally.sum()
        tally *= self.allowed
        for step in range(max(_SMOOTHING_STEPS) + 1):
            if step in _SMOOTHING_STEPS:
                kept[step] = tally
            tally = self.smoothing @ tally
        return kept


def _mixed(shares: np.ndarray, tallies: dict[int, np.ndarray], mix: tuple[int, float]) -> np.ndarray:
    tally, weight = tallies[mix[0]], mix[1]
    return np.asarray((tally + weight * shares) / (tally.sum(axis=1, keepdims=True) + weight))


@dataclass(frozen=True)
class _Choice:
    evidence: _Evidence
    mix: tuple[int, float]
    errors: np.ndarray  # of each barcoded cell, while its clone was held out
    plain_errors: np.ndarray  # of the couplings alone


@dataclass(frozen=True)
class CloneGuide:
    tables: FateTables
    clones: sparse.csr_matrix  # cells × clones
    seed: int
    _choices: dict[tuple[float, float], _Choice | None] = field(default_factory=dict, init=False, repr=False)

    def table(self, start: float, end: float, draws: int) -> np.ndarray:
        """As `FateTables.table`. Each later draw also resamples the clones."""
        table = self.tables.table(start, end, draws)
        if (choice := self._choice(start, end)) is None:
            return table
        table, families = table.copy(), choice.evidence.sisters.families
        rng = np.random.default_rng(self.seed)
        for draw in range(draws):
            weights = rng.exponential(size=families.max() + 1)[families] if draw else np.ones(len(families))
            shares = _mixed(if_alive(table[:, draw]), choice.evidence.tallies(weights), choice.mix)
            table[:, draw, :DYING] = shares * table[:, draw, :DYING].sum(axis=1, keepdims=True)
        return table

    def held_out_gain(self, starts: list[float], end: float) -> CloneSkill:
        sisters = find_sisters(self.tables.couplings.course, self.clones, starts, end).require_enough(end)
        errors, plain = np.zeros((2, len(sisters.rows)))
        for start in starts:
            own = self.tables.couplings.course.times[sisters.rows] == start
            if choice := self._choice(start, end):
                errors[own], plain[own] = choice.errors, choice.plain_errors
            elif own.any():
                evidence = self._evidence(sisters.take(own), start, end)
                shares = if_alive(self.tables.table(start, end, 1)[:, 0])
                errors[own] = plain[own] = evidence.sisters.squared_errors(evidence.around @ shares)
        control = sisters.squared_errors(sisters.composition)
        beats, verdict = against_composition(control - errors, sisters.families)
        unit = float(control.mean()) or 1.0
        return CloneSkill(
            verdict=f"On {sisters.n_clones:,} held-out clones, {verdict}.",
            beats_composition=beats,
            skill=float((control - errors).mean() / unit),
            skill_without_clones=float((control - plain).mean() / unit),
            gain=float((plain - errors).mean() / unit),
            standard_error=mean_error(plain - errors, sisters.families) / unit,
            n_clones=sisters.n_clones,
            n_cells=len(sisters.rows),
        )

    def _evidence(self, sisters: Sisters, start: float, end: float) -> _Evidence:
        snapshot, cells = (
            self.tables.couplings.snapshots[start],
            self.tables.couplings.course.take(sisters.rows),
        )
        around = snapshot.neighbour_weights(snapshot.closeness_of(cells))
        smoothing = snapshot.neighbour_weights(snapshot.own_closeness)
        couplings, lineage = self.tables.couplings, self.tables.couplings.proportions.lineage
        allowed = np.isfinite(couplings.cost.of_labels) | (not (lineage and lineage.given))
        allowed = (allowed if start < end else allowed.T) & ~couplings.terminal[:, None]
        return _Evidence(sisters, around, smoothing, allowed[snapshot.codes])

    def _choice(self, start: float, end: float) -> _Choice | None:
        if (start, end) not in self._choices:
            sisters = find_sisters(self.tables.couplings.course, self.clones, [start], end)
            enough = start != end and sisters.n_clones >= FEWEST_CLONES
            self._choices[start, end] = self._cross_validate(sisters, start, end) if enough else None
        return self._choices[start, end]

    def _cross_validate(self, sisters: Sisters, start: float, end: float) -> _Choice:
        evidence, shares = (
            self._evidence(sisters, start, end),
            if_alive(self.tables.table(start, end, 1)[:, 0]),
        )
        clone_of = np.unique(sisters.families, return_inverse=True)[1]
        folds = np.random.default_rng(self.seed).permutation(sisters.n_clones)[clone_of] % _FOLDS
        errors, honest = np.zeros((len(_MIXES), len(folds))), np.zeros(len(folds))
        held_out = [folds == fold for fold in np.unique(folds)]
        for held in held_out:
            tallies, around, others = evidence.tallies(1.0 * ~held), evidence.around[held], sisters.take(held)
            errors[:, held] = [others.squared_errors(around @ _mixed(shares, tallies, mix)) for mix in _MIXES]
        for held in held_out:  # a fold is scored with the mix that the other folds choose
            honest[held] = errors[errors[:, ~held].sum(axis=1).argmin(), held]
        return _Choice(evidence, _MIXES[errors.sum(axis=1).argmin()], honest, errors[0])

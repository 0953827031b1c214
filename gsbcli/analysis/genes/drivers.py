"""The genes that go with each fate, and their trends along it, from one pass over the expression."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from gsbcli.analysis.genes.ancestry import Ancestry
from gsbcli.analysis.genes.expression import MeasuredGenes
from gsbcli.analysis.genes.false_discovery import p_and_q_values
from gsbcli.analysis.genes.onsets import between_snapshots, onsets_and_peaks
from gsbcli.analysis.genes.shuffling import GeneTally, ShufflingTest
from gsbcli.progress import track

_FEW_CELLS = 10  # of a fate
_TREND_TIMES = 25
_LEAST_SQUARES = 1e-12  # of a fate that differs between cells


@dataclass(frozen=True)
class Contrast:
    """What the genes are regressed on: for some cells of an ancestry, the chance of each of some fates."""

    tested: np.ndarray  # (cells,), boolean
    fates: list[str]
    centred: np.ndarray  # (cells, fates): less the mean of their time, and 0 where not tested
    sister: str | None = None  # that they are set against, if not all others

    @classmethod
    def of(cls, times: np.ndarray, tested: np.ndarray, fates: list[str], chances: np.ndarray) -> "Contrast":
        """Fates that are alike in all cells of each time are left out."""
        centred = np.zeros(chances.shape)
        for time in np.unique(times[tested]):
            own = tested & (times == time)
            centred[own] = chances[own] - chances[own].mean(axis=0, dtype=float)
        varying = np.flatnonzero(np.einsum("ij,ij->j", centred, centred) >= _LEAST_SQUARES)
        return cls(tested, [fates[at] for at in varying], centred[:, varying])


def against_all(ancestry: Ancestry, tested: np.ndarray, fates: list[str]) -> Contrast:
    fates = list(compress(fates, ancestry.chances.max(axis=0)[ancestry.places(fates)] > 0))
    return Contrast.of(ancestry.times, tested, fates, ancestry.chances[:, ancestry.places(fates)])


def against_sister(ancestry: Ancestry, tested: np.ndarray, fate: str, sister: str) -> Contrast:
    """The chance of `fate` given one of the two, among the cells that are bound for either.

    Those have at least half the chance of the two that their usual ancestor at that time has.
    """
    own, other = ancestry.chances[:, ancestry.places([fate, sister])].T.astype(float)
    either, bound = own + other, np.zeros(len(own), bool)
    for time in np.unique(ancestry.times[tested]):
        rows = tested & (ancestry.times == time) & (either > 0)
        bound[rows] = either[rows] * either[rows].sum() >= either[rows] @ either[rows] / 2
    return replace(
        Contrast.of(ancestry.times, bound, [fate], (own / either.clip(min=1e-300))[:, None]), sister=sister
    )


@dataclass(frozen=True)
class FateCurves:
    """Each gene's mean at each snapshot, weighted by each fate's ancestry."""

    times: np.ndarray
    fates: list[str]
    genes: np.ndarray
    means: np.ndarray  # (fates, times, genes)
    weights: np.ndarray  # (fates, times): 0 where a fate has no ancestor

    def of(self, fate: str) -> tuple[np.ndarray, np.ndarray]:
        """The times at which it has ancestors, and its means there."""
        at = self.fates.index(fate)
        return self.times[self.weights[at] > 0], self.means[at, self.weights[at] > 0]

    def table(self, wanted: pd.DataFrame) -> pd.DataFrame:
        """For each `fate` and `gene` that is wanted and known, a column for each of 25 even times."""
        times = np.linspace(self.times[0], self.times[-1], _TREND_TIMES if len(self.times) > 1 else 1)
        digits = max(0, 4 - int(np.floor(np.log10(np.ptp(times) or 1))))
        columns = [f"time_{np.format_float_positional(time, digits, trim='-')}" for time in times]
        places = pd.Series(np.arange(len(self.genes)), self.genes)
        places, tables = places[~places.index.duplicated()], []
        for fate, rows in wanted[wanted["gene"].isin(places.index)].groupby(
            "fate", sort=False, observed=True
        ):
            if fate in self.fates and len((known := self.of(str(fate)))[0]):
                values = between_snapshots(known[0], known[1][:, places[rows["gene"]]], times)
                tables.append(rows[["fate", "gene"]].join(pd.DataFrame(values, rows.index, columns)))
        return (
            pd.concat(tables, ignore_index=True)
            if tables
            else pd.DataFrame(columns=["fate", "gene", *columns])
        )


def fate_curves(ancestry: Ancestry, genes: MeasuredGenes) -> FateCurves:
    nothing = Contrast(np.zeros(len(ancestry.times), bool), [], np.zeros((len(ancestry.times), 0)))
    return _read(ancestry, nothing, genes)[0]


def rank_drivers(
    ancestry: Ancestry, contrast: Contrast, genes: MeasuredGenes
) -> tuple[pd.DataFrame, FateCurves]:
    """Regress each gene on each fate's chance, with a mean of its own for every time point.

    The expression is the measured one. Decoded expression would only hand back the embedding.
    """
    groups = [
        contrast.tested & (ancestry.times == time) for time in np.unique(ancestry.times[contrast.tested])
    ]
    curves, tally, products = _read(ancestry, contrast, genes)
    squares, test, n_expressing = tally.deviations.sum(axis=0), ShufflingTest(tally), tally.n_expressing
    floor, tables = _lowest_levels(curves), []
    last_levels = np.average(curves.means[:, -1], axis=0, weights=curves.weights[:, -1])
    for fate, share, product in zip(
        contrast.fates, contrast.centred.T, products * (squares > 0), strict=True
    ):
        strength = test.evidence(product, [share[group] for group in groups])
        p_values, q_values = p_and_q_values(2 * np.exp(-strength))
        score = np.sign(product) * np.sqrt(2 * strength)
        # A gene that comes on after the tested cells shows in the fate's last mean alone.
        times, means = curves.of(fate)
        is_own = (product > 0) | (means[-1] > last_levels)
        onsets, peaks = np.where(is_own, onsets_and_peaks(times, means, floor), np.nan)
        order = np.argsort(-score, kind="stable")
        columns = {
            "gene": genes.names,
            "correlation": (product / np.sqrt(squares.clip(min=1e-300) * (share @ share))).clip(-1, 1),
            "effect": product / (share @ share),
            "p_value": p_values,
            "q_value": q_values,
            "rank": order.argsort() + 1,
            "score": score,
            "n_expressing": n_expressing,
            "onset": onsets,
            "peak": peaks,
        }
        ranked = {name: values[order] for name, values in columns.items()}
        tables.append(
            pd.DataFrame({"fate": fate} | ranked | {"warning": _warning(ancestry, fate, contrast.sister)})
        )
    return pd.concat(tables, ignore_index=True), curves


def _warning(ancestry: Ancestry, *fates: str | None) -> str:
    counts = {fate: ancestry.n_cells(fate) for fate in fates if fate is not None}
    few = [f"{fate} has only {n} cell{'s' * (n != 1)}" for fate, n in counts.items() if n < _FEW_CELLS]
    return " and ".join(few)


def _read(
    ancestry: Ancestry, contrast: Contrast, genes: MeasuredGenes
) -> tuple[FateCurves, GeneTally, np.ndarray]:
    """The last is (fates, genes): the sum of each gene times each of the contrast's fates."""
    times, steps = np.unique(ancestry.times, return_inverse=True)
    tested_steps, count = np.unique(steps[contrast.tested]), len(contrast.fates)
    weights = ancestry.weights()
    totals = np.array([weights[steps == step].sum(axis=0, dtype=float) for step in range(len(times))])
    factors = np.empty((len(steps), count + len(ancestry.fates)), np.float32)
    for step, total in enumerate(totals.clip(min=1e-300)):
        part = np.hstack([contrast.centred[steps == step], weights[steps == step] / total])
        factors[steps == step] = part * (
            np.abs(part) > 1e-20
        )  # less changes nothing, and is slow to multiply
    tally, products = GeneTally(len(tested_steps), len(genes.var)), np.zeros((count, len(genes.var)))
    means, done = np.zeros((len(ancestry.fates), len(times), len(genes.var)), np.float32), 0
    with track("Reading expression", len(steps)) as show:
        for step, places, block in genes.blocks_by(ancestry.rows, steps):
            if (tested := contrast.tested[places]).any():
                tally.add(block if tested.all() else block[tested], int(np.searchsorted(tested_steps, step)))
            used = np.flatnonzero(factors[places].any(axis=0))
            sums = block.T @ factors[np.ix_(places, used)]
            for column, own in zip(used, sums.T, strict=True):
                total = products[column] if column < count else means[column - count, step]
                total += own
            show(done := done + len(places))
    return FateCurves(times, ancestry.fates, genes.names, means, totals.T), tally, products


def _lowest_levels(curves: FateCurves) -> np.ndarray:
    """Each gene's level when it is off: its lowest at any time, along any fate that is not too rare."""
    is_common = curves.weights >= curves.weights.mean(axis=0) / 4
    return np.asarray(
        curves.means.min(axis=(0, 1), where=(is_common & (curves.weights > 0))[..., None], initial=np.inf)
    )

"""How unlikely a gene's association with a fate would be, were the fates shuffled within each time.

The statistic is S = Σ x s over cells, with the gene x and the fate s both centred within times. It is far
from normal where a gene is seen in a few cells and a fate is likely in a few: one chance meeting then gives a
large correlation. With each cell's s drawn from its time, S has the cumulant function K(t) = Σ K_s(t x), and
Chernoff's bound P(S ≥ observed) ≤ exp(K(t) − t × observed) holds for any t > 0 and any distribution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

# A gene's values are counted at these levels, of either sign, each a quarter above the last.
_STEPS_PER_DOUBLING, _STEPS = 3, 12
_SIZES = 2.0 ** (np.arange(-_STEPS, _STEPS + 1) / _STEPS_PER_DOUBLING)
_LEVELS = np.concatenate([_SIZES, -_SIZES, [0]])
_FATE_LEVELS = 256
_GRID = np.linspace(-12, 12, 1201)  # of arcsinh(t x), with the fate in units of its spread
_SEARCH_RANGE, _SEARCH_STEPS = (-6.0, 3.0), 16  # in log t, about the t that would be best for a normal S
_GOLDEN = (5**0.5 - 1) / 2


class GeneTally:
    """What the test needs of each gene at each time, gathered block by block."""

    def __init__(self, n_times: int, n_genes: int) -> None:
        self.n_cells = np.zeros(n_times, int)
        self.sums, self.squares = np.zeros((2, n_times, n_genes))
        self.counts = np.zeros((n_times, n_genes, len(_LEVELS)), np.int32)

    def add(self, block: sparse.csr_matrix, times: np.ndarray) -> None:
        """`times` numbers the time of each row."""
        places = np.repeat(times, np.diff(block.indptr)) * block.shape[1] + block.indices
        steps = np.rint(_STEPS_PER_DOUBLING * np.log2(np.abs(block.data))).clip(-_STEPS, _STEPS).astype(int)
        levels = steps + _STEPS + len(_SIZES) * (block.data < 0)
        values = block.data.astype(float)
        np.add.at(self.n_cells, times, 1)
        np.add.at(self.sums.reshape(-1), places, values)
        np.add.at(self.squares.reshape(-1), places, values**2)
        np.add.at(self.counts.reshape(-1), places * len(_LEVELS) + levels, np.int32(1))

    @property
    def n_expressing(self) -> np.ndarray:
        return np.asarray(self.counts[..., : len(_SIZES)].sum(axis=(0, 2)))

    @property
    def deviations(self) -> np.ndarray:
        """(times, genes): the sum of squares about each time's mean; zero where that is rounding."""
        deviations = self.squares - self.sums**2 / self.n_cells[:, None]
        return np.where(deviations > 1e-10 * self.squares, deviations, 0)

    def histograms(self) -> list["Histograms"]:
        found = []
        for counts, n_cells, deviations in zip(self.counts, self.n_cells, self.deviations, strict=True):
            counts = np.column_stack([counts[:, :-1], n_cells - counts.sum(axis=1)])
            values = _LEVELS - (counts @ _LEVELS / n_cells)[:, None]
            # Shuffling varies a little more than drawing with replacement does.
            exact, rounded = deviations * n_cells / max(n_cells - 1, 1), (counts * values**2).sum(axis=1)
            values *= np.sqrt(np.minimum(exact, rounded) / rounded.clip(min=1e-300))[:, None]
            filled = np.nonzero(counts)
            found.append(Histograms(filled[0], values[filled], counts[filled], (exact - rounded).clip(min=0)))
        return found


@dataclass(frozen=True)
class Histograms:
    """The centred values of all genes at one time, with an entry for each gene and level."""

    genes: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    rest: np.ndarray  # (genes,): the sum of squares that rounding to levels lost


def evidence(statistics: np.ndarray, histograms: list[Histograms], fates: list[np.ndarray]) -> np.ndarray:
    """Minus the log of the bound on each gene's one-sided p-value. `fates` has the centred s of each time."""
    varying = [(genes, own) for genes, own in zip(histograms, fates, strict=True) if own.std() > 1e-12]
    terms = [(genes, own.std(), _cumulant_ratios(own / own.std())) for genes, own in varying]

    def cumulant(t: np.ndarray, normal: bool = False) -> np.ndarray:
        total = np.zeros(len(t))
        for genes, spread, ratios in terms:
            tilts = spread * t[genes.genes] * genes.values
            each = tilts**2 * (0.5 if normal else np.interp(np.arcsinh(tilts), _GRID, ratios))
            total += (
                np.bincount(genes.genes, genes.counts * each, len(t)) + (spread * t) ** 2 * genes.rest / 2
            )
        return total

    usual = statistics / (2 * cumulant(np.ones(len(statistics)), normal=True)).clip(min=1e-300)

    def bound(log_factors: np.ndarray) -> np.ndarray:
        t = usual * np.exp(log_factors)
        return np.asarray(t * statistics - cumulant(t))

    # A golden-section search for every gene's best t at once. Wherever it stops, the bound holds.
    outer, far = (np.full(len(statistics), edge) for edge in _SEARCH_RANGE)
    inner = far + _GOLDEN * (outer - far)
    best = bound(inner)
    for _ in range(_SEARCH_STEPS):
        trial = outer + _GOLDEN * (far - outer)
        better = (value := bound(trial)) > best
        outer, far = np.where(better, inner, trial), np.where(better, far, outer)
        inner, best = np.where(better, trial, inner), np.maximum(value, best)
    return np.asarray(best.clip(min=0))


def _cumulant_ratios(values: np.ndarray) -> np.ndarray:
    """K(u)/u² on the grid, for standardised values. Unlike K, this is smooth enough to interpolate."""
    bins = ((values - values.min()) / np.ptp(values) * (_FATE_LEVELS - 1)).astype(int)
    counts = np.bincount(bins)
    levels, shares = (
        np.bincount(bins, values)[counts > 0] / counts[counts > 0],
        counts[counts > 0] / len(values),
    )
    levels = (levels - shares @ levels) / np.sqrt(shares @ levels**2)
    u = np.sinh(_GRID)
    cumulants = special.logsumexp(np.outer(u, levels), b=shares, axis=1)
    return np.divide(cumulants, u**2, out=np.full(len(u), 0.5), where=np.abs(u) > 1e-6)

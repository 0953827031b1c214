"""How unlikely a gene's association with a fate would be, were the fates shuffled within each time.

The statistic is S = Σ x s over cells, with the gene x and the fate s both centred within times. It is far
from normal where a gene is seen in a few cells and a fate is likely in a few: one chance meeting then gives a
large correlation. With each cell's s drawn from its time, S has the cumulant function K(t) = Σ K_s(t x), and
Chernoff's bound P(S ≥ observed) ≤ exp(K(t) − t × observed) holds for any t > 0 and any distribution.

Both x and t are put on grids of one ratio, so that K is a single matrix product for all genes.
"""

import numpy as np
from scipy import sparse

_PER_DOUBLING = 3
# As powers of that ratio: the sizes of counted values, those of centred values, and t × the fate's spread.
_COUNTED, _CENTRED, _TILTS = np.arange(-12, 13), np.arange(-27, 14), np.arange(-24, 31, 2)
_LEVELS = np.concatenate([2 ** (_COUNTED / _PER_DOUBLING), -(2 ** (_COUNTED / _PER_DOUBLING)), [0]])
_FATE_LEVELS, _GENES_AT_ONCE = 256, 1024


def _levels_by_leading_bits() -> np.ndarray:
    """The upper half of a float32 gives its level by one look-up, in a third of the time that a log takes."""
    values = (np.arange(2**16, dtype=np.uint32) << 16 | 2**15).view(np.float32)
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.rint(_PER_DOUBLING * np.log2(np.abs(values)))).clip(
            _COUNTED[0], _COUNTED[-1]
        )
    return np.asarray(steps - _COUNTED[0] + len(_COUNTED) * (values < 0), np.uint8)


class GeneTally:
    """What the test needs of each gene at each time, gathered block by block."""

    def __init__(self, n_times: int, n_genes: int) -> None:
        self.n_cells = np.zeros(n_times, int)
        self.sums, self.squares = np.zeros((2, n_times, n_genes))
        self.counts = np.zeros((n_times, n_genes, len(_LEVELS) - 1), np.int32)
        self._level_of = _levels_by_leading_bits()

    def add(self, block: sparse.csr_matrix, time: int) -> None:
        """`block` is float32 with no stored zeros, and all its cells are of the time with that number."""
        places, values = block.indices.astype(np.intp), block.data.astype(float)
        self.n_cells[time] += block.shape[0]
        np.add.at(self.sums[time], places, values)
        np.add.at(self.squares[time], places, np.square(values, out=values))
        places *= self.counts.shape[2]
        places += self._level_of.take(block.data.view(np.uint32) >> 16)
        np.add.at(self.counts[time].reshape(-1), places, np.int32(1))

    @property
    def n_expressing(self) -> np.ndarray:
        return np.asarray(self.counts[..., : len(_COUNTED)].sum(axis=(0, 2)))

    @property
    def deviations(self) -> np.ndarray:
        """(times, genes): the sum of squares about each time's mean; zero where that is rounding."""
        deviations = self.squares - self.sums**2 / self.n_cells[:, None]
        return np.where(deviations > 1e-10 * self.squares, deviations, 0)


class ShufflingTest:
    def __init__(self, tally: GeneTally) -> None:
        # (genes, times, places): each gene's sum of squares, by the size and sign of the centred values. The
        # last place has what rounding to levels lost.
        self._squares = np.stack(
            [_spread_out(*own) for own in zip(tally.counts, tally.n_cells, tally.deviations, strict=True)],
            axis=1,
        )

    def evidence(self, statistics: np.ndarray, fates: list[np.ndarray]) -> np.ndarray:
        """Minus the log of the bound on each gene's one-sided p-value. `fates` has each time's centred s."""
        spreads = np.array([own.std() for own in fates])
        statistics, spreads = statistics / spreads.max(), spreads / spreads.max()
        kernels = np.array([_kernel(own, spread) for own, spread in zip(fates, spreads, strict=True)])
        kernels = kernels.swapaxes(0, 1).reshape(2, -1, len(_TILTS))
        # K(t)/t² on the grid of t, which has the sign of the statistic.
        ratios, squares = np.empty((len(statistics), len(_TILTS)), np.float32), self._squares
        for kernel, genes in zip(
            kernels, map(np.flatnonzero, (statistics >= 0, statistics < 0)), strict=True
        ):
            for some in np.split(genes, range(_GENES_AT_ONCE, len(genes), _GENES_AT_ONCE)):
                ratios[some] = squares[some].reshape(len(some), len(kernel)) @ kernel
        tilts, sizes = np.exp2(_TILTS / _PER_DOUBLING, dtype=np.float32), np.abs(statistics, dtype=np.float32)
        best = (tilts * (sizes[:, None] - tilts * ratios)).argmax(axis=1).clip(1, len(tilts) - 2)
        # Between the best t's neighbours, the ratio's log lies on a parabola. Below the grid, S is normal.
        steps = np.linspace(-1, 1, 17, dtype=np.float32)
        logs = np.log(np.take_along_axis(ratios, best[:, None] + [-1, 0, 1], axis=1).clip(min=1e-30))
        between = np.exp(logs @ np.array([steps * (steps - 1) / 2, 1 - steps**2, steps * (steps + 1) / 2]))
        finer = tilts[best, None] * (tilts[1] / tilts[0]) ** steps
        finer[:, 0] = np.where(best == 1, np.minimum(sizes / (2 * between[:, 0]), tilts[0]), finer[:, 0])
        return np.asarray((finer * (sizes[:, None] - finer * between)).max(axis=1).clip(min=0), float)


def _spread_out(counts: np.ndarray, n_cells: int, deviations: np.ndarray) -> np.ndarray:
    """One time's squares, each shared between the two nearest sizes."""
    counts = np.column_stack([counts, n_cells - counts.sum(axis=1)])
    genes, levels = np.nonzero(counts)
    values = _LEVELS[levels] - (counts @ _LEVELS / n_cells)[genes]
    # Shuffling varies a little more than drawing with replacement does.
    exact = deviations * n_cells / max(n_cells - 1, 1)
    rounded = np.bincount(genes, counts[genes, levels] * values**2, len(counts))
    values *= np.sqrt(np.minimum(exact, rounded) / rounded.clip(min=1e-300))[genes]
    squares, width = counts[genes, levels] * values**2, 2 * len(_CENTRED) + 1
    steps = (_PER_DOUBLING * np.log2(np.abs(values) + 1e-30) - _CENTRED[0]).clip(0, len(_CENTRED) - 1.000001)
    places, upper = genes * width + steps.astype(int) + len(_CENTRED) * (values < 0), squares * (steps % 1)
    spread = np.bincount(np.r_[places, places + 1], np.r_[squares - upper, upper], len(counts) * width)
    spread = spread.reshape(-1, width).astype(np.float32)
    spread[:, -1] = (exact - rounded).clip(min=0)
    return spread


def _kernel(fate: np.ndarray, spread: float) -> np.ndarray:
    """(signs of t, places, tilts): K_s(t x)/(t x)², for a fate that is scaled to this `spread`."""
    kernel = np.zeros((2, 2 * len(_CENTRED) + 1, len(_TILTS)), np.float32)
    if spread > 1e-9:
        powers = _CENTRED[:, None] + _TILTS
        sizes = spread * 2 ** (np.arange(powers.min(), powers.max() + 1) / _PER_DOUBLING)
        up, down = _cumulant_ratios(fate, np.array([sizes, -sizes]))[:, powers - powers.min()]
        normal = np.full((1, len(_TILTS)), 0.5)
        kernel[:] = spread**2 * np.array([np.vstack([up, down, normal]), np.vstack([down, up, normal])])
    return kernel


def _cumulant_ratios(values: np.ndarray, u: np.ndarray) -> np.ndarray:
    """K(u)/u² of the standardised values. Unlike K, this is smooth enough to interpolate."""
    bins = ((values - values.min()) / np.ptp(values) * (_FATE_LEVELS - 1)).astype(int)
    counts = np.bincount(bins)
    levels, shares = (
        np.bincount(bins, values)[counts > 0] / counts[counts > 0],
        counts[counts > 0] / len(values),
    )
    levels -= shares @ levels
    levels /= np.sqrt(shares @ levels**2)
    largest = u * np.where(u > 0, levels[-1], levels[0])
    cumulants = largest + np.log(np.exp((u[..., None] * levels - largest[..., None]).clip(min=-60)) @ shares)
    return np.divide(cumulants, u**2, out=np.full(u.shape, 0.5), where=np.abs(u) > 1e-5)

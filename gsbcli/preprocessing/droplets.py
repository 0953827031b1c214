"""Find the empty droplets of a matrix that no cell caller has filtered.

Few counts alone do not make a droplet empty: some cell types have little RNA. Empty droplets also all hold
the same soup, which is close to the average cell, whereas each real cell differs from that average.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.io.readers.blocks import Matrix, over_rows, row_sums, select, with_values

WHOLE_TRANSCRIPTOME = 5000  # genes; a targeted panel may well have few counts
_FEWEST_CELLS = 20
_LEAST_SHARE = 0.2  # of the barcodes; fewer than that cannot mislead the usual rule for low counts
_GAP = 5  # the cells' median total over that of anything that may be empty
# Far enough below the cells, so few counts are no cell whatever genes they come from.
_WIDE_GAP, _NO_CELL_IN_A_PANEL, _NO_CELL = 20, 30, 100
_SURELY_A_CELL = 500
_BIN_WIDTH, _SMOOTHING_BINS, _DIP = 0.05, 4, 0.6  # of the histogram of log totals
_SAMPLED_BARCODES, _COMPARED_GENES = 2000, 500


@dataclass(frozen=True)
class Droplets:
    empty: np.ndarray
    doubtful: np.ndarray  # numerous and low in counts, but with genes unlike the soup


def find_droplets(matrix: Matrix, totals: np.ndarray, samples: list[np.ndarray]) -> Droplets:
    """Each of `samples` holds the rows that were sequenced together, and is judged alone."""
    empty, doubtful = np.zeros((2, len(totals)), bool)
    floor = _NO_CELL if matrix.shape[1] > WHOLE_TRANSCRIPTOME else _NO_CELL_IN_A_PANEL
    for rows in samples:
        rows = rows[totals[rows] > 0]
        *peaks, cells = _peaks(rows, totals)
        depth = np.median(totals[cells]) if peaks else 0
        low = [peak for peak in peaks if _GAP * np.median(totals[peak]) <= depth]
        if sum(map(len, low)) <= _LEAST_SHARE * len(rows):
            continue
        of_cells, soup = _sample(matrix, cells), None
        for peak in low:
            counts, middle = _sample(matrix, peak), np.median(totals[peak])
            if (middle < floor and _WIDE_GAP * middle <= depth) or _is_soup(counts, of_cells, soup):
                empty[peak], soup = True, counts
            elif middle < _SURELY_A_CELL and len(peak) > len(cells):
                doubtful[peak] = True
    return Droplets(empty, doubtful)


def _peaks(rows: np.ndarray, totals: np.ndarray) -> list[np.ndarray]:
    """The rows under each peak in the histogram of log totals, from the lowest up."""
    if len(rows) < 2 * _FEWEST_CELLS:
        return [rows]
    bins = (np.log(totals[rows] + 10) / _BIN_WIDTH).astype(int)  # the 10 closes the gaps between 1, 2, 3, ...
    reach = 3 * _SMOOTHING_BINS
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / _SMOOTHING_BINS) ** 2)
    density = np.convolve(np.bincount(bins), kernel)[reach:]
    cuts, summit, valley = [], 0.0, 0
    for at, height in enumerate(density):
        if density[valley] < _DIP * min(summit, height):
            cuts.append(valley)
            summit = 0.0
        if height >= summit:
            summit, valley = height, at
        elif height < density[valley]:
            valley = at
    cuts = [cut for cut in cuts if (bins > cut).sum() >= _FEWEST_CELLS]
    return [
        rows[own] for _, own in sorted(pd.Series(rows).groupby(np.searchsorted(cuts, bins)).indices.items())
    ]


def _sample(matrix: Matrix, rows: np.ndarray) -> sparse.csr_matrix:
    chosen = np.zeros(matrix.shape[0], bool)
    chosen[rows[:: 1 + len(rows) // _SAMPLED_BARCODES]] = True
    return sparse.vstack(over_rows(select(matrix, chosen), sparse.csr_matrix.copy), "csr", np.float64)


def _is_soup(
    counts: sparse.csr_matrix, cells: sparse.csr_matrix, known_soup: sparse.csr_matrix | None
) -> bool:
    """Whether these barcodes are much nearer than cells are to the average cell, or to known droplets."""
    for pool in [cells] if known_soup is None else [cells, known_soup]:
        reference = _profile(pool)
        scale = (_profile(counts) + _profile(cells) + reference) / 3
        own, error = _distance(counts, reference, scale)
        usual, _ = _distance(cells, reference, scale)
        if own < usual / 2 and own + 2 * error < usual:
            return True
    return False


def _profile(counts: sparse.csr_matrix) -> np.ndarray:
    return np.ones(counts.shape[0]) @ counts / counts.sum()


def _distance(counts: sparse.csr_matrix, reference: np.ndarray, scale: np.ndarray) -> tuple[float, float]:
    """The mean of Σ (q − reference)² / scale over barcodes with true gene shares q, and its standard error.

    It does not depend on depth: for x of n counts, x (x − 1) / n (n − 1) estimates q² without bias.
    """
    common = np.argsort(-scale)[: min(_COMPARED_GENES, np.count_nonzero(scale))]
    weights = np.zeros(len(scale))
    weights[common] = 1 / scale[common]
    totals = np.maximum(row_sums(counts), 2)
    squares = with_values(counts, counts.data * (counts.data - 1)) @ weights / (totals * (totals - 1))
    distances = squares - 2 * (counts @ (weights * reference)) / totals + weights @ reference**2
    shares = totals / totals.sum()
    mean = shares @ distances
    return float(mean), float(np.linalg.norm(shares * (distances - mean)))

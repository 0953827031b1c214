"""A snapshot as at most about a thousand landmarks, so that the cost of a coupling does not grow with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gsbcli.analysis.fates.outcomes import fate_codes
from gsbcli.data.course import TimeCourse

_MOST_LANDMARKS, _FEWEST_PER_LABEL = 1000, 10
_NEIGHBOURS = 20
_CELLS_AT_ONCE = 2048


@dataclass(frozen=True)
class Landmarks:
    """Each is the mean of some nearby cells of one label. In a small snapshot, each is one cell."""

    centres: np.ndarray  # (landmarks, dimensions)
    spreads: np.ndarray  # the mean squared distance of its cells from it
    codes: np.ndarray  # its label
    members: np.ndarray  # (cells,): the landmark of each
    counts: np.ndarray  # (landmarks, draws): its cells, as observed and then in each resampling

    @property
    def shares(self) -> np.ndarray:
        return np.asarray(self.counts[:, 0] / len(self.members))

    @property
    def variance(self) -> float:
        """Of the cells, summed over dimensions."""
        offsets = self.centres - self.shares @ self.centres
        return float(self.shares @ (np.square(offsets).sum(axis=1) + self.spreads))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each cell."""
        return np.asarray(np.bincount(self.members, values) / self.counts[:, 0])

    def closeness(self, points: np.ndarray, codes: np.ndarray) -> sparse.csr_matrix:
        """(points, landmarks): positive for the nearest of a point's label, or of any if there are none."""
        parts, codes = [], np.where(np.isin(codes, self.codes), codes, -1)
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            columns = np.flatnonzero((self.codes == code) | (code < 0))
            places, weights = _nearby(points[rows], self.centres[columns], self.spreads[columns])
            parts.append((weights.ravel(), np.repeat(rows, places.shape[1]), columns[places].ravel()))
        weights, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_matrix((weights, (rows, columns)), shape=(len(points), len(self.codes)))

    def closeness_of(self, cells: TimeCourse) -> sparse.csr_matrix:
        codes = np.full(len(cells.times), -1) if cells.labels is None else fate_codes(cells)
        return self.closeness(cells.coordinates, codes)

    @cached_property
    def own_closeness(self) -> sparse.csr_matrix:
        return self.closeness(self.centres, self.codes)

    def neighbour_weights(self, closeness: sparse.csr_matrix) -> sparse.csr_matrix:
        """Rows that sum to 1, for the cells as observed."""
        counts = self.counts[:, 0]
        return sparse.csr_matrix(sparse.diags(1 / (closeness @ counts)) @ closeness @ sparse.diags(counts))

    def average(self, closeness: sparse.csr_matrix, values: np.ndarray) -> np.ndarray:
        """Over each point's neighbours. `values` and the result are (rows, draws, columns)."""
        return weighted_mean(closeness, self.counts[:, : values.shape[1]], values)

    def nearest_codes(self, points: np.ndarray) -> np.ndarray:
        return self.codes[_nearest(points, self.centres, self.spreads)]


def weighted_mean(
    kernel: np.ndarray | sparse.spmatrix, weights: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Σ_j kernel_ij weights_jd values_jdc ÷ Σ_j kernel_ij weights_jd, in two matrix products."""
    totals = kernel @ (weights[..., None] * values).reshape(len(values), -1)
    return np.asarray(totals.reshape(-1, *values.shape[1:]) / (kernel @ weights)[..., None])


def find_landmarks(
    cells: np.ndarray, codes: np.ndarray, resamples: int, rng: np.random.Generator
) -> Landmarks:
    """Every cell joins the nearest of some drawn from its label, so all count, and rare labels stay apart."""
    seeds = np.arange(len(cells))
    if len(cells) > _MOST_LANDMARKS:
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            count = max(_FEWEST_PER_LABEL, _MOST_LANDMARKS * len(rows) // len(cells))
            drawn = rng.choice(rows, min(count, len(rows)), replace=False)
            seeds[rows] = drawn[_nearest(cells[rows], cells[drawn], np.zeros(len(drawn)))]
    _, first, members, sizes = np.unique(seeds, return_index=True, return_inverse=True, return_counts=True)
    centres, spreads = np.empty((len(sizes), cells.shape[1])), np.zeros(len(sizes))
    for dimension, values in enumerate(cells.T):
        centres[:, dimension] = np.bincount(members, values) / sizes
        spreads += np.bincount(members, np.square(values - centres[members, dimension])) / sizes
    # The Bayesian bootstrap gives each cell an exponential weight, and a sum of those is a gamma variate.
    drawn_counts = rng.gamma(sizes, size=(resamples, len(sizes))).T
    return Landmarks(centres, spreads, codes[first], members, np.column_stack([sizes, drawn_counts]))


def distance_ranks(points: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Mean squared distances to each landmark's cells, in float32, up to a scale and a row's term."""
    origin = centres.mean(axis=0, dtype=float)
    unit = np.abs(centres - origin).max() or 1.0
    points, centres = (((one - origin) / unit).astype(np.float32) for one in (points, centres))
    distances = points @ (-2 * centres.T)
    distances += (np.square(centres).sum(axis=1) + spreads / unit**2).astype(np.float32)
    return np.asarray(distances)


def blocks(count: int) -> list[slice]:
    return [slice(first, first + _CELLS_AT_ONCE) for first in range(0, count, _CELLS_AT_ONCE)]


def _nearest(points: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    return np.concatenate(
        [distance_ranks(points[rows], centres, spreads).argmin(axis=1) for rows in blocks(len(points))]
    )


def _nearby(points: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's neighbours, with weights that fall to zero at the next one, so that they never jump."""
    count = min(_NEIGHBOURS, len(centres) // 3)
    if not count:
        return np.tile(np.arange(len(centres)), (len(points), 1)), np.ones((len(points), len(centres)))
    distances = distance_ranks(points, centres, spreads)
    places = np.argpartition(distances, count, axis=1)[:, : count + 1]
    nearest = np.take_along_axis(distances, places, axis=1).astype(float)
    return places[:, :count], (nearest[:, count:] - nearest[:, :count]).clip(min=1e-12)

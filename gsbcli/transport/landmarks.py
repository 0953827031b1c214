"""A snapshot as at most about a thousand landmarks, so that the cost of a coupling does not grow with it."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gsbcli.data.course import TimeCourse
from gsbcli.neighbours import nearest_rows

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
    rng: np.random.Generator  # as it stood when they were found; resamplings go on from there

    @property
    def shares(self) -> np.ndarray:
        return np.asarray(self.counts[:, 0] / len(self.members))

    @cached_property
    def places(self) -> np.ndarray:
        """The centres, with the root of the spread as one more coordinate.

        A point's squared distance from that is its mean squared distance from the landmark's cells.
        """
        return np.column_stack([self.centres, np.sqrt(self.spreads)])

    @property
    def variance(self) -> float:
        """Of the cells, summed over dimensions."""
        offsets = self.centres - self.shares @ self.centres
        return float(self.shares @ (np.square(offsets).sum(axis=1) + self.spreads))

    def resampled(self, count: int) -> "Landmarks":
        """By the Bayesian bootstrap (Rubin 1981). A sum of cells' exponential weights is a gamma variate."""
        sizes = self.counts[:, 0]
        drawn = deepcopy(self.rng).gamma(sizes, size=(count, len(sizes))).T
        return replace(self, counts=np.column_stack([sizes, drawn]))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each cell."""
        return np.asarray(np.bincount(self.members, values) / self.counts[:, 0])

    def closeness(self, points: np.ndarray, codes: np.ndarray) -> sparse.csr_matrix:
        """(points, landmarks): positive for the nearest of a point's label, or of any if there are none."""
        parts, codes = [], np.where(np.isin(codes, self.codes), codes, -1)
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            columns = np.flatnonzero((self.codes == code) | (code < 0))
            places, weights = _nearby(points[rows], self.places[columns])
            parts.append((weights.ravel(), np.repeat(rows, places.shape[1]), columns[places].ravel()))
        weights, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_matrix((weights, (rows, columns)), shape=(len(points), len(self.codes)))

    def closeness_of(self, cells: TimeCourse) -> sparse.csr_matrix:
        codes = np.full(len(cells.times), -1) if cells.labels is None else cells.label_codes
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
        return self.codes[nearest_landmarks(points, self.places, 1)[:, 0]]


def weighted_mean(
    kernel: np.ndarray | sparse.spmatrix, weights: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Σ_j kernel_ij weights_jd values_jdc ÷ Σ_j kernel_ij weights_jd, in two matrix products."""
    totals = kernel @ (weights[..., None] * values).reshape(len(values), -1)
    return np.asarray(totals.reshape(-1, *values.shape[1:]) / (kernel @ weights)[..., None])


def find_landmarks(cells: np.ndarray, codes: np.ndarray, rng: np.random.Generator) -> Landmarks:
    """Every cell joins the nearest of some drawn from its label, so all count, and rare labels stay apart."""
    seeds = np.arange(len(cells))
    if len(cells) > _MOST_LANDMARKS:
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            count = max(_FEWEST_PER_LABEL, _MOST_LANDMARKS * len(rows) // len(cells))
            drawn = rng.choice(rows, min(count, len(rows)), replace=False)
            seeds[rows] = drawn[nearest_rows(cells[rows], cells[drawn], 1)[:, 0]]
    return landmarks_of(cells, codes, seeds, rng)


def landmarks_of(
    cells: np.ndarray, codes: np.ndarray, seeds: np.ndarray, rng: np.random.Generator
) -> Landmarks:
    """Cells that have the same number in `seeds` make one."""
    _, first, members, sizes = np.unique(seeds, return_index=True, return_inverse=True, return_counts=True)
    centres, spreads = np.empty((len(sizes), cells.shape[1])), np.zeros(len(sizes))
    for dimension, values in enumerate(cells.T):
        centres[:, dimension] = np.bincount(members, values) / sizes
        spreads += np.bincount(members, np.square(values - centres[members, dimension])) / sizes
    return Landmarks(centres, spreads, codes[first], members, sizes[:, None].astype(float), rng)


def blocks(count: int) -> list[slice]:
    return [slice(first, first + _CELLS_AT_ONCE) for first in range(0, count, _CELLS_AT_ONCE)]


def nearest_landmarks(points: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """(points, count) rows of `places`, nearest first."""
    return nearest_rows(np.pad(points, ((0, 0), (0, 1))), places, count)


def _nearby(points: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's neighbours, with weights that fall to zero at the next one, so that they never jump."""
    count = min(_NEIGHBOURS, len(places) // 3)
    if not count:
        return np.tile(np.arange(len(places)), (len(points), 1)), np.ones((len(points), len(places)))
    rows, origin = nearest_landmarks(points, places, count + 1), np.append(places[:, :-1].mean(axis=0), 0)
    centred = places - origin
    unit = np.abs(centred).max() or 1.0
    # Squared distances, up to a term of each point.
    products = np.take_along_axis((points - origin[:-1]) @ centred[:, :-1].T, rows, axis=1)
    distances = (np.square(centred).sum(axis=1)[rows] - 2 * products) / unit**2
    return rows[:, :count], (distances[:, count:] - distances[:, :count]).clip(min=1e-12)

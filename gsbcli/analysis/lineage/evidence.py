"""What the cells say about each pair of labels: whether they touch, how near they are, and which is first.

All of it can be drawn again by the Bayesian bootstrap, with no new search for neighbours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gsbcli.neighbours import nearest_rows, squared_distances

_CELLS, _CELLS_OF_RARE_LABEL, _CELLS_OF_RARE_GROUP = 12_000, 100, 10
_MOST_DIMENSIONS = 100
_NEIGHBOURS = 20
_AT_HOME = 0.25  # of the neighbours of its own label that a well-placed cell of that label has
_PIECE, _LARGE_PIECE = 0.1, 100  # of a label's largest connected piece; and in cells
_CUTS = (0.3, 0.4, 0.5, 0.6, 0.7)
# Dissociation and sorting change a type's count by about a quarter between samples, beyond counting error.
_SAMPLING_ERROR = 0.25
_PRESENT, _ESTABLISHED = 0.1, 1 / 3  # of a label's peak share
FEWEST_CELLS = 3


@dataclass(frozen=True)
class Evidence:
    """Matrices over pairs have the supposed parent in rows. Times are places among the labelled snapshots."""

    observed: np.ndarray  # (times, labels): the cells that are no strays
    counts: np.ndarray  # those in this draw
    contact: np.ndarray  # neighbours across the border ÷ those across a cut through the narrower label
    gaps: np.ndarray  # (intervals, labels, labels): squared distances between means; infinite if not seen
    spread: float  # the mean squared distance of a cell from the mean of its label and time

    @cached_property
    def shares(self) -> np.ndarray:
        """Shrunk, so that a tiny snapshot sets no label's peak."""
        totals = self.counts.sum(axis=1, keepdims=True)
        return np.asarray(self.counts / (totals + np.median(totals) / 10).clip(min=1e-9))

    @cached_property
    def order(self) -> np.ndarray:
        """P(the child is later) − P(the parent is later), if each label's shares are a law over the times."""
        laws = self.shares / self.shares.sum(axis=0).clip(min=1e-12)
        later = (laws.cumsum(axis=0) - laws).T @ laws
        return np.asarray(later - later.T)

    @cached_property
    def order_error(self) -> np.ndarray:
        """The standard error of `order`, which is Cliff's delta."""
        inverse = 1 / self.observed.sum(axis=0).clip(min=1e-9)
        return np.asarray(np.sqrt(np.add.outer(inverse, inverse) / 3))

    @cached_property
    def present(self) -> np.ndarray:
        """(times, labels). One cell is never enough."""
        enough = (self.observed > 1) & (self.observed.sum(axis=0) >= FEWEST_CELLS)
        return np.asarray(enough & (self.shares >= _PRESENT * self.shares.max(axis=0)))

    @cached_property
    def first(self) -> np.ndarray:
        return np.asarray(self.present.argmax(axis=0))

    @cached_property
    def last(self) -> np.ndarray:
        return np.asarray(len(self.present) - 1 - self.present[::-1].argmax(axis=0))

    @cached_property
    def established(self) -> np.ndarray:
        """When each label is first common enough to feed another."""
        return np.asarray((self.shares >= _ESTABLISHED * self.shares.max(axis=0)).argmax(axis=0))


@dataclass(frozen=True)
class Survey:
    """A sample of the labelled cells, without strays, and the mutual neighbours that join two labels."""

    counts: np.ndarray  # (times, labels), for all cells
    cells: np.ndarray
    groups: np.ndarray  # each cell's place in the flattened `counts`
    crossings: np.ndarray  # (2, pairs): rows of `cells`
    cuts: np.ndarray  # (labels, labels): the pairs that would cross, if two labels were one continuum

    def evidence(self, rng: np.random.Generator | None = None) -> Evidence:
        """As observed, or with `rng` resampled."""
        weights, counts, n_labels = np.ones(len(self.cells)), self.counts, len(self.cuts)
        if rng is not None:
            weights = rng.exponential(size=len(weights))
            counts = rng.gamma(counts) * rng.lognormal(0, _SAMPLING_ERROR, counts.shape)
        crossing = np.zeros_like(self.cuts)
        np.add.at(
            crossing, tuple(self.groups[self.crossings] % n_labels), weights[self.crossings].mean(axis=0)
        )
        gaps = self._gaps(weights, 1 if rng is None else 2)
        return Evidence(self.counts, counts, (crossing + crossing.T) / self.cuts, gaps, self._spread)

    @cached_property
    def _squares(self) -> np.ndarray:
        return np.asarray(np.square(self.cells).sum(axis=1))

    @cached_property
    def _spread(self) -> float:
        sums = np.zeros((self.counts.size, self.cells.shape[1]))
        np.add.at(sums, self.groups, self.cells)
        of_means = np.square(sums).sum(axis=1) / np.bincount(self.groups, minlength=len(sums)).clip(min=1)
        return float((self._squares.sum() - of_means.sum()) / len(self.cells))

    def _gaps(self, weights: np.ndarray, samplings: int) -> np.ndarray:
        """Each sampling adds the variance of both means to a squared distance, which is taken off again."""
        shape, size = self.counts.shape, self.counts.size
        weights = weights / np.bincount(self.groups, weights)[self.groups]
        mean = sparse.csc_matrix((weights, self.groups, np.arange(len(weights) + 1)), (size, len(weights)))
        means, sizes = mean @ self.cells, np.bincount(self.groups, minlength=size)
        errors = samplings * (mean @ self._squares - np.square(means).sum(axis=1)) / (sizes - 1).clip(min=1)
        means, errors, seen = means.reshape(*shape, -1), errors.reshape(shape), sizes.reshape(shape) > 1
        gaps = np.full((shape[0] - 1, shape[1], shape[1]), np.inf)
        for time, gap in enumerate(gaps):
            early, late = seen[time], seen[time + 1]
            if early.any() and late.any():
                squares = squared_distances(means[time, early], means[time + 1, late])
                unbiased = squares - np.add.outer(errors[time, early], errors[time + 1, late])
                gap[np.ix_(early, late)] = np.maximum(unbiased, squares / 100)
            np.fill_diagonal(gap, np.inf)
        return gaps


def survey(
    coordinates: np.ndarray, snapshots: np.ndarray, codes: np.ndarray, n_labels: int, rng: np.random.Generator
) -> Survey:
    """Of labelled cells. `snapshots` numbers their times from 0."""
    groups = snapshots * n_labels + codes
    counts = np.bincount(groups, minlength=(snapshots.max() + 1) * n_labels).reshape(-1, n_labels)
    rows = _sample(groups, counts, rng)
    cells, groups, codes = _centred(coordinates[rows]), groups[rows], codes[rows]
    pairs = _neighbours(cells, codes)
    kept = ~_strays(pairs, codes)
    drawn, left = (np.bincount(some, minlength=counts.size) for some in (groups, groups[kept]))
    pairs = (kept.cumsum() - 1)[_mutual(pairs[:, kept[pairs].all(axis=0)])]
    cells, groups, codes = cells[kept], groups[kept], codes[kept]
    across = codes[pairs[0]] != codes[pairs[1]]
    return Survey(
        counts * (left / drawn.clip(min=1)).reshape(counts.shape),
        cells,
        groups,
        pairs[:, across],
        _cuts(cells, codes, pairs[:, ~across], pairs[:, across], n_labels),
    )


def _sample(groups: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows in proportion, since uneven density would hide a border. Rare labels and times are topped up."""
    totals = counts.sum(axis=0)
    wanted = np.maximum(totals * _CELLS / totals.sum(), min(_CELLS_OF_RARE_LABEL, _CELLS / len(totals)))
    fewest = np.clip(_CELLS / np.count_nonzero(counts), FEWEST_CELLS, _CELLS_OF_RARE_GROUP)
    quotas = np.maximum(counts * wanted / totals.clip(min=1), fewest).ravel()
    rows = rng.permutation(len(groups))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    turns = np.arange(len(rows)) - np.searchsorted(groups[rows], groups[rows])
    return np.asarray(rows[turns < quotas[groups[rows]]])


def _centred(cells: np.ndarray) -> np.ndarray:
    """In their leading components, if there are too many dimensions to search."""
    cells = cells - cells.mean(axis=0, dtype=float)
    if min(cells.shape) <= _MOST_DIMENSIONS:
        return np.asarray(cells)
    from sklearn.utils.extmath import randomized_svd

    scores, lengths, _ = randomized_svd(cells, _MOST_DIMENSIONS // 2, n_iter=2, random_state=0)
    return np.asarray(scores * lengths)


def _neighbours(cells: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """(2, pairs). A cell of a small label has fewer, or it would have to find them in other labels."""
    nearest = nearest_rows(cells, cells, _NEIGHBOURS + 1)
    wanted = np.arange(nearest.shape[1]) <= np.ceil(np.bincount(codes)[codes, None] / 2)
    rows, places = np.nonzero(wanted & (nearest != np.arange(len(cells))[:, None]))
    return np.stack([rows, nearest[rows, places]])


def _strays(pairs: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Cells that lie among other labels, alone or in a small clump. They are mislabelled, or doublets."""
    pairs, n_cells = pairs[:, codes[pairs[0]] == codes[pairs[1]]], len(codes)
    own, usual, largest = np.bincount(pairs[0], minlength=n_cells), *np.zeros((2, codes.max() + 1))
    for code in np.unique(codes):
        usual[code] = np.quantile(own[codes == code], 0.75)
    at_home = own >= np.maximum(1, _AT_HOME * usual[codes])
    pairs = pairs[:, at_home[pairs].all(axis=0)]
    graph = sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (n_cells, n_cells))
    pieces = connected_components(graph, directed=False)[1]
    sizes = np.bincount(pieces)[pieces]
    np.maximum.at(largest, codes, sizes)
    return np.asarray(~at_home | (sizes < np.minimum(_PIECE * largest[codes], _LARGE_PIECE)))


def _mutual(pairs: np.ndarray) -> np.ndarray:
    """Each once. In many dimensions a central cell is everyone's neighbour, but few are its own."""
    ends = np.sort(pairs, axis=0)
    _, first, count = np.unique(ends[0] * (ends.max(initial=0) + 1) + ends[1], True, return_counts=True)
    return np.asarray(ends[:, first[count > 1]])


def _cuts(
    cells: np.ndarray, codes: np.ndarray, within: np.ndarray, across: np.ndarray, n_labels: int
) -> np.ndarray:
    """Each label is cut through its middle, square to the line to each label that it touches.

    How many neighbours a border parts depends on the dimension and on the labels' shapes. So does a cut,
    which makes their ratio comparable between a two-dimensional map and fifty components.
    """
    touching, cuts = np.zeros((n_labels, n_labels), bool), np.zeros((n_labels, n_labels))
    touching[tuple(codes[across])] = touching[tuple(codes[across[::-1]])] = True
    means = np.zeros((n_labels, cells.shape[1]))
    np.add.at(means, codes, cells / np.bincount(codes)[codes, None])
    for code in np.flatnonzero(touching.any(axis=1)):
        rows = np.flatnonzero(codes == code)
        along = cells[rows] @ (means[touching[code]] - means[code]).T
        ends = along[np.searchsorted(rows, within[:, codes[within[0]] == code])]
        parted = [
            ((ends[0] > cut) != (ends[1] > cut)).sum(axis=0) for cut in np.quantile(along, _CUTS, axis=0)
        ]
        cuts[code, touching[code]] = np.max(parted, axis=0)
    # A few pairs are added, because a border between tiny labels proves little.
    return np.asarray(np.minimum(cuts, cuts.T) + _NEIGHBOURS)

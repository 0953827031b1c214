"""What the nearest observed cells say about a point: its label, and its growth."""

from collections.abc import Callable

import numpy as np
import pandas as pd

NEIGHBOURS = 5  # the paper's
_MOST_REFERENCE_CELLS = 10_000  # keeps the cost linear in the number of queries
_MOST_DIMS_FOR_TREE = 8
_VALUES_PER_BLOCK = 2**20
_FAR = 1e30  # the score of the padding that fills the groups


def subsample(n_cells: int, most: int, rng: np.random.Generator) -> np.ndarray:
    """Rising row numbers: all of them, or `most` drawn without replacement."""
    return np.arange(n_cells) if n_cells <= most else np.sort(rng.choice(n_cells, most, replace=False))


def squared_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """As one matrix product, about a centre that keeps its rounding small."""
    centre = second.mean(axis=0, dtype=float)
    x, y = first - centre, second - centre
    left = np.column_stack([-2 * x, np.square(x).sum(axis=1), np.ones(len(x))])
    right = np.column_stack([y, np.ones(len(y)), np.square(y).sum(axis=1)])
    squares = left @ right.T
    return np.asarray(np.abs(squares, out=squares))


def nearest_rows(points: np.ndarray, cells: np.ndarray, count: int) -> np.ndarray:
    """(points, count) rows of `cells`, nearest first."""
    return _search_for(cells, count)(points)


def _search_for(cells: np.ndarray, count: int) -> Callable[[np.ndarray], np.ndarray]:
    count = min(count, len(cells))
    if cells.shape[1] > _MOST_DIMS_FOR_TREE:
        return _Scan(cells, count).nearest
    from scipy.spatial import KDTree

    tree = KDTree(cells)
    return lambda points: tree.query(points, count)[1].reshape(len(points), count)


class _Scan:
    """Exact search, by one matrix product with all cells.

    Sorting would take ten times as long as that. So the cells are dealt into groups: the k nearest lie in the
    k groups with the least minima, and only those are looked into.
    """

    def __init__(self, cells: np.ndarray, count: int) -> None:
        self._count, self._centre = count, cells.mean(axis=0, dtype=float)
        centred = cells - self._centre
        self._unit = float(np.abs(centred).max()) or 1.0
        centred /= self._unit
        self._group_size = max(1, int((len(cells) / self._count / 4) ** 0.5))
        # Along a thin curve, or in tight clusters, neighbours are too close for float32 to tell apart.
        dtype = np.float32 if _is_spread_out(centred) else np.float64
        self._right = np.zeros((cells.shape[1] + 1, len(cells) + -len(cells) % self._group_size), dtype)
        self._right[:, : len(cells)] = np.vstack([-2 * centred.T, np.square(centred).sum(axis=1)])
        self._right[-1, len(cells) :] = _FAR

    def nearest(self, points: np.ndarray) -> np.ndarray:
        left = np.ones((len(points), len(self._right)), self._right.dtype)
        left[:, :-1] = (points - self._centre) / self._unit
        found = np.empty((len(points), self._count), np.intp)
        step = max(64, _VALUES_PER_BLOCK // self._right.shape[1])
        for first in range(0, len(points), step):
            scores = left[first : first + step] @ self._right  # ‖x − y‖² less ‖x‖²
            grouped = scores.reshape(len(scores), self._group_size, -1)
            groups = _least(grouped.min(axis=1), self._count)
            rows = (groups[..., None] + grouped.shape[2] * np.arange(self._group_size)).reshape(
                len(scores), -1
            )
            places = _least(np.take_along_axis(scores, rows, axis=1), self._count)
            found[first : first + step] = np.take_along_axis(rows, places, axis=1)
        return found


def _is_spread_out(cells: np.ndarray) -> bool:
    """Whether centred cells typically stand far from their nearest, against the rounding of float32."""
    some = cells[:: max(1, len(cells) // 16)][:16]
    gaps = np.sort(squared_distances(some, cells), axis=1)[:, min(1, len(cells) - 1)]
    return bool(np.median(gaps) > 1e-3 * np.square(some).sum(axis=1).mean())


def _least(values: np.ndarray, count: int) -> np.ndarray:
    """The columns of each row's `count` least values, rising. `values` is overwritten."""
    columns, rows = np.empty((len(values), count), np.intp), np.arange(len(values))
    for place in range(count):
        columns[:, place] = values.argmin(axis=1)
        values[rows, columns[:, place]] = np.inf
    return columns


class Neighbours:
    """Looks up the `values` of the nearest `cells`."""

    def __init__(
        self,
        cells: np.ndarray,
        values: np.ndarray,
        seed: int,
        most: int = _MOST_REFERENCE_CELLS,
        count: int = NEIGHBOURS,
    ) -> None:
        rows = subsample(len(cells), most, np.random.default_rng(seed))
        self.cells, self.values = cells[rows].astype(np.float64), values[rows]
        self._search = _search_for(self.cells, count)

    def around(self, points: np.ndarray) -> np.ndarray:
        """(points, k), nearest first."""
        return self.values[self._search(points)]


class LabelClassifier:
    """The k-NN classifier. Unlabelled cells have no vote."""

    def __init__(self, cells: np.ndarray, labels: pd.Categorical, seed: int) -> None:
        rows = np.flatnonzero(labels.codes >= 0)
        rows = rows[subsample(len(rows), _MOST_REFERENCE_CELLS, np.random.default_rng(seed))]
        self.categories = labels.categories
        self._neighbours = Neighbours(cells[rows], labels.codes[rows], seed)

    def shares(self, points: np.ndarray) -> np.ndarray:
        """(points, labels): each label's share of the votes."""
        votes = self._neighbours.around(points)
        return self._tally(votes, np.full(votes.shape[1], 1 / votes.shape[1]))

    def codes(self, points: np.ndarray) -> np.ndarray:
        votes = self._neighbours.around(points)
        # A tie goes to the nearer cells, not to the label that sorts first.
        return self._tally(votes, 1 + 0.1 * 0.5 ** np.arange(votes.shape[1])).argmax(axis=1)

    def _tally(self, votes: np.ndarray, worth: np.ndarray) -> np.ndarray:
        tally = np.zeros((len(votes), len(self.categories)))
        for column, value in zip(votes.T, worth, strict=True):
            tally[np.arange(len(votes)), column] += value
        return tally

    def cross_validated_accuracy(self, seed: int, folds: int = 5) -> float | None:
        cells, codes = self._neighbours.cells, self._neighbours.values
        if len(cells) < folds:
            return None
        labels = pd.Categorical.from_codes(codes, self.categories)
        fold_of = np.random.default_rng(seed).permutation(len(cells)) % folds
        right = 0
        for fold in range(folds):
            held = fold_of == fold
            right += (
                LabelClassifier(cells[~held], labels[~held], seed).codes(cells[held]) == codes[held]
            ).sum()
        return float(right / len(cells))

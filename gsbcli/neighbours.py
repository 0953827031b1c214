"""What the nearest observed cells say about a point: its label, and its growth."""

import numpy as np
import pandas as pd

NEIGHBOURS = 5  # the paper's
_MOST_REFERENCE_CELLS = 10_000  # keeps the cost linear in the number of queries


def subsample(n_cells: int, most: int, rng: np.random.Generator) -> np.ndarray:
    """Rising row numbers: all of them, or `most` drawn without replacement."""
    return np.arange(n_cells) if n_cells <= most else np.sort(rng.choice(n_cells, most, replace=False))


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
        from sklearn.neighbors import NearestNeighbors

        rows = subsample(len(cells), most, np.random.default_rng(seed))
        self.cells, self.values = cells[rows].astype(np.float64), values[rows]
        self._centre = self.cells.mean(axis=0)
        self._index = NearestNeighbors(n_neighbors=min(count, len(rows))).fit(self.cells - self._centre)

    def around(self, points: np.ndarray) -> np.ndarray:
        """(points, k), nearest first."""
        return self.values[self._index.kneighbors(points - self._centre, return_distance=False)]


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

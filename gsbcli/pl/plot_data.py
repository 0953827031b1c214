"""The observed cells that figures show: few enough to draw, each with a place and a colour."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.experiment import Condition
from gsbcli.data.maps import CellMap
from gsbcli.neighbours import subsample
from gsbcli.pl.basis import Basis, axis_title
from gsbcli.pl.palette import Palette
from gsbcli.pl.style import spaced

_MOST_CELLS, _MOST_TIMES, _MOST_AXES = 12_000, 120, 4


@dataclass(frozen=True)
class SnapshotPoints:
    points: np.ndarray  # (cells, axes)
    labels: pd.Categorical
    total: int  # before subsampling


def labels_of(course: TimeCourse) -> pd.Categorical:
    """Without labels, there are no categories."""
    return no_labels(len(course.times)) if course.labels is None else course.labels


def no_labels(n_cells: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.full(n_cells, -1), pd.Index([], dtype=object))


def label_shares(
    labels: pd.Categorical, times: np.ndarray, weights: np.ndarray | None = None
) -> pd.DataFrame:
    """Among the labelled cells: a row for each time, and a column for each label."""
    rows, stops = pd.factorize(times, sort=True)
    width = len(labels.categories) + 1
    masses = np.bincount(rows * width + labels.codes + 1, weights, len(stops) * width).reshape(-1, width)
    table = pd.DataFrame(masses[:, 1:], stops, labels.categories)
    return table.div(table.sum(axis=1), axis=0).dropna()


def label_counts(course: TimeCourse) -> pd.DataFrame:
    """A row for each time, and a column for each label that has cells. Unlabelled cells have one too."""
    rows, stops = pd.factorize(course.times, sort=True)
    names = [*course.label_names, keys.UNLABELLED]
    counts = np.bincount(rows * len(names) + course.label_codes, minlength=len(stops) * len(names))
    table = pd.DataFrame(counts.reshape(-1, len(names)), stops, names)
    return table.loc[:, table.any().to_numpy()].T.groupby(level=0, sort=False).sum().T


class PlotData:
    """A point's first two coordinates are those that figures use: the map's, if there is one.

    The embedding's leading axes follow. `more_labels` are those that only a result has.
    Without `is_observed`, predicted cells stand in for observed ones that are not at hand.
    """

    def __init__(
        self,
        arms: Mapping[Condition, TimeCourse],
        basis: Basis | None,
        colours: Mapping[str, str],
        seed: int,
        more_labels: Iterable[str] = (),
        is_observed: bool = True,
    ) -> None:
        self.arms, self.basis, self.seed, self.is_observed = dict(arms), basis, seed, is_observed
        self.composition = {arm: label_shares(labels_of(one), one.times) for arm, one in arms.items()}
        shares = pd.concat(self.composition.values()).fillna(0).mean()
        self.has_labels = bool(len(shares))
        self.palette = Palette([*shares.index, *more_labels], shares.to_dict(), colours)
        self.drawn = {
            arm: one.take(self.sample_rows(one, _MOST_CELLS // len(arms))) for arm, one in arms.items()
        }
        self._choose_axes()

    def rng(self) -> np.random.Generator:
        """Afresh, so that a figure does not depend on those drawn before it."""
        return np.random.default_rng(self.seed)

    def sample_rows(self, course: TimeCourse, most: int) -> np.ndarray:
        """Cells of every time, shuffled so that no time covers the others."""
        rng, groups = self.rng(), pd.Series(course.times).groupby(course.times).indices.values()
        each = len(course.times) if len(course.times) <= most else max(1, most // len(groups))
        rows = np.concatenate([group[subsample(len(group), each, rng)] for group in groups])
        return rng.permutation(rows)

    def _choose_axes(self) -> None:
        """The embedding's own leading axes, unless they come in no order of importance."""
        cells = np.concatenate([course.coordinates for course in self.drawn.values()])
        rep, n_dims, spread = (
            next(iter(self.arms.values())).rep,
            cells.shape[1],
            cells.std(axis=0, dtype=float),
        )
        count = min(n_dims, _MOST_AXES)
        self.directions = np.eye(n_dims, count)
        stem = axis_title(rep) + ", exact" * (self.basis is not None and self.basis.key == rep)
        if n_dims > count and rep != keys.PCA and spread[:2].min() < 0.8 * spread[2:].max():
            from sklearn.utils.extmath import randomized_svd

            self.directions = randomized_svd(cells - cells.mean(axis=0), count, random_state=0)[2].T
            stem += ", PC"
        self.against_time = n_dims == 1 and self.basis is None
        self.is_map = self.basis is not None or (n_dims == 2 and rep != keys.PCA)
        self.axis_names = [f"{axis_title(self.basis.key)} {n}" for n in (1, 2)] if self.basis else []
        self.axis_names += ["time"] * self.against_time
        self.axis_names += [f"{stem} {n + 1}" for n in range(self.directions.shape[1])]

    @cached_property
    def cell_map(self) -> CellMap | None:
        if self.basis is None:
            return None
        coordinates = np.concatenate([course.coordinates for course in self.drawn.values()])
        points = np.concatenate([self.basis.of(course.names) for course in self.drawn.values()])
        known = np.isfinite(points).all(axis=1)
        return CellMap(coordinates[known], points[known])

    def place(
        self, coordinates: np.ndarray, times: float | np.ndarray, names: pd.Index | None = None
    ) -> np.ndarray:
        """(cells, axes). Cells that the map has under these `names` keep their own place on it."""
        points = coordinates @ self.directions
        if self.basis is None:
            return (
                np.column_stack([np.broadcast_to(times, len(points)), points])
                if self.against_time
                else points
            )
        on_map = np.full((len(points), 2), np.nan) if names is None else self.basis.of(names)
        if (missing := np.isnan(on_map).any(axis=1)).any():
            assert self.cell_map is not None
            on_map[missing] = self.cell_map.place(coordinates[missing])
        return np.column_stack([on_map, points])

    def points_of(self, cells: TimeCourse, total: int) -> SnapshotPoints:
        return SnapshotPoints(
            self.place(cells.coordinates, cells.times, cells.names), labels_of(cells), total
        )

    @cached_property
    def points(self) -> dict[Condition, np.ndarray]:
        """Of the cells in `drawn`."""
        return {arm: self.place(one.coordinates, one.times, one.names) for arm, one in self.drawn.items()}

    @cached_property
    def background(self) -> np.ndarray:
        """(cells, 2): cells of all times and conditions."""
        if self.basis is None:
            return np.concatenate(list(self.points.values()))[:, :2]
        points = self.basis.points[subsample(len(self.basis.points), _MOST_CELLS, self.rng())]
        own = np.concatenate(list(self.points.values()))[:, :2]
        covered = 2 * sum(len(course.times) for course in self.arms.values()) > len(self.basis.points)
        return own if covered else np.concatenate([own, points[np.isfinite(points).all(axis=1)]])

    def snapshots(self, arm: Condition) -> dict[float, SnapshotPoints]:
        drawn, totals = self.drawn[arm], pd.Series(self.arms[arm].times).value_counts()
        return {
            time: SnapshotPoints(
                self.points[arm][drawn.times == time],
                labels_of(drawn)[drawn.times == time],
                int(totals[time]),
            )
            for time in spaced(drawn.snapshot_times, _MOST_TIMES)
        }


def limits_of(points: np.ndarray) -> np.ndarray:
    """(axes, 2). A stray cell must not squeeze the rest into a corner."""
    low, high = np.quantile(points, [0.002, 0.998], axis=0)
    span = np.where(high > low, high - low, np.maximum(np.abs(high), 1))
    low, high = (
        np.maximum(points.min(axis=0), low - 0.15 * span),
        np.minimum(points.max(axis=0), high + 0.15 * span),
    )
    return np.column_stack([low - 0.03 * span, high + 0.03 * span])

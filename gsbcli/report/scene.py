"""The cells and paths that the figures show: few enough to draw, in a few dimensions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.neighbours import subsample
from gsbcli.pl.style import FAINT, Group, draw_points, label_groups, short, spaced
from gsbcli.report.sources import Paths

_MOST_CELLS, _MOST_AT_ONE_TIME, _MOST_BACKGROUND = 16_000, 2500, 2500
_MOST_TIMES = 120
_MOST_AXES = 4


@dataclass(frozen=True)
class Cloud:
    points: np.ndarray  # (cells, axes)
    codes: np.ndarray
    total: int  # before subsampling


class Scene:
    def __init__(self, course: TimeCourse, paths: Paths | None, seed: int) -> None:
        self.rng, self.paths = np.random.default_rng(seed), paths
        self.names = [] if course.labels is None else [str(name) for name in course.labels.categories]
        codes = np.full(len(course.times), -1) if course.labels is None else course.labels.codes
        rows_at = pd.Series(course.times).groupby(course.times).indices
        # The share of each label among the labelled cells: a row for each time, a column for each code.
        counts = {
            t: np.bincount(codes[r][codes[r] >= 0], minlength=len(self.names)) for t, r in rows_at.items()
        }
        table = pd.DataFrame(counts).T.sort_index()
        self.composition = table.div(table.sum(axis=1), axis=0).dropna()
        self.groups = label_groups(self.names, self.composition.mean().to_numpy(), bool((codes < 0).any()))

        times = spaced(sorted(rows_at), _MOST_TIMES)
        each = min(_MOST_AT_ONE_TIME, _MOST_CELLS // len(times))
        rows = {time: rows_at[time][subsample(len(rows_at[time]), each, self.rng)] for time in times}
        self._choose_axes(course.coordinates[np.concatenate(list(rows.values()))], course.rep)
        self.observed = {
            float(time): Cloud(self.project(course.coordinates[few], time), codes[few], len(rows_at[time]))
            for time, few in rows.items()
        }
        self.predicted = {} if paths is None else self._predicted(paths)
        seen = np.concatenate([cloud.points for cloud in self.observed.values()])
        self.background = seen[subsample(len(seen), _MOST_BACKGROUND, self.rng)]
        self.observed_limits = _limits(seen)
        self.limits = _limits(np.concatenate([seen, *(cloud.points for cloud in self.predicted.values())]))

    def _choose_axes(self, cells: np.ndarray, rep: str) -> None:
        """The embedding's own leading axes, unless they come in no order of importance."""
        n_dims, spread = cells.shape[1], cells.std(axis=0, dtype=float)
        count = min(n_dims, _MOST_AXES)
        self._directions, stem = np.eye(n_dims, count), "PC" if rep == keys.PCA else short(rep, 20)
        if n_dims > count and rep != keys.PCA and spread[:2].min() < 0.8 * spread[2:].max():
            from sklearn.utils.extmath import randomized_svd

            self._directions = randomized_svd(cells - cells.mean(axis=0), count, random_state=0)[2].T
            stem += ", PC"
        self.axis_names = ["time"] * (n_dims == 1) + [
            f"{stem} {n + 1}" for n in range(self._directions.shape[1])
        ]

    def _predicted(self, paths: Paths) -> dict[float, Cloud]:
        recode = np.append(
            pd.Index(self.names, dtype=object).get_indexer(pd.Index(paths.names, dtype=object)), -1
        )
        return {
            time: Cloud(self.project(paths.coordinates[at], time), recode[paths.codes[at]], paths.total)
            for at, time in enumerate(paths.times)
        }

    def project(self, coordinates: np.ndarray, times: float | np.ndarray) -> np.ndarray:
        """A single dimension is drawn against time."""
        points = coordinates @ self._directions
        return (
            points if points.shape[1] > 1 else np.column_stack([np.broadcast_to(times, len(points)), points])
        )

    def draw_frame(self, axes: Axes, title: str = "", view: Sequence[int] = (0, 1)) -> None:
        """The same limits in every panel, and all observed cells in the background."""
        draw_points(axes, self.background[:, view], color=FAINT)
        axes.set(xlim=self.limits[view[0]], ylim=self.limits[view[1]], title=title)
        axes.locator_params(nbins=4)

    def groups_in(self, codes: np.ndarray) -> list[tuple[Group, np.ndarray]]:
        """Each group with its rows, the grey one first so that it lies beneath."""
        return [(group, np.flatnonzero(np.isin(codes, group.codes))) for group in reversed(self.groups)]


def _limits(points: np.ndarray) -> np.ndarray:
    """(axes, 2). A stray cell must not squeeze the rest into a corner."""
    low, high = np.quantile(points, [0.002, 0.998], axis=0)
    margin = 0.08 * np.where(high > low, high - low, np.maximum(np.abs(high), 1))
    return np.column_stack([low - margin, high + margin])

"""The predicted paths that figures show: read from a prediction, or simulated from a model."""

from dataclasses import dataclass
from typing import Any, cast

import anndata as ad
import h5py
import numpy as np
import pandas as pd

from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.details import Details
from gsbcli.data.experiment import Condition
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.kinds import reading
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import PathSampler
from gsbcli.neighbours import LabelClassifier, subsample
from gsbcli.pl.plot_data import PlotData, SnapshotPoints, label_shares, no_labels
from gsbcli.pl.sources import Result, models_of
from gsbcli.pl.style import spaced

_MOST_POINTS, _MOST_PATHS, _MOST_TIMES = 12_000, 2000, 100
_SIMULATED_PATHS, _SIMULATED_TIMES = 1000, 21


@dataclass(frozen=True)
class PredictedPaths:
    """Some of the paths of one condition, and the composition of all."""

    start: float
    is_whole: bool  # whether a whole snapshot starts
    snapshots: dict[float, SnapshotPoints]  # a row is the same path at every time
    origins: SnapshotPoints | None  # the starting cells, where they are among the observed ones
    composition: pd.DataFrame  # a row for each time, a column for each label

    @property
    def stops(self) -> dict[float, SnapshotPoints]:
        """With the start, in the order of travel."""
        stops = self.snapshots | ({self.start: self.origins} if self.origins else {})
        return {time: stops[time] for time in sorted(stops, reverse=max(stops) <= self.start)}


def paths_of(result: Result, data: PlotData) -> dict[Condition, PredictedPaths]:
    """A prediction may have millions of rows, so of a file only the coordinates that are drawn are read."""
    details = result.details
    if result.kind == "model":
        return {
            arm: _simulate(model, data) for arm, model in models_of(result.adata).items() if arm in data.arms
        }
    if result.path is None:
        return _by_arm(result.adata.obs, np.asarray(result.adata.obsm[details.use_rep]), details, data)
    with reading(result.path), h5py.File(result.path, "r") as file:
        columns = (keys.TIME, keys.WEIGHT, keys.SOURCE, keys.LABEL, keys.CONDITION)
        obs = pd.DataFrame(
            {name: ad.io.read_elem(file["obs"][name]) for name in columns if name in file["obs"]}
        )
        return _by_arm(obs, file["obsm"][details.use_rep], details, data)


def _by_arm(
    obs: pd.DataFrame, stored: Any, details: Details, data: PlotData
) -> dict[Condition, PredictedPaths]:
    paths = {}
    for arm in data.arms:
        rows = np.arange(len(obs)) if arm is None else np.flatnonzero(obs[keys.CONDITION] == arm)
        if len(rows):
            paths[arm] = _of_arm(obs, rows, stored, details, data, arm)
    return paths


def _of_arm(
    obs: pd.DataFrame, rows: np.ndarray, stored: Any, details: Details, data: PlotData, arm: Condition
) -> PredictedPaths:
    times = obs[keys.TIME].to_numpy()[rows]
    labels = pd.Categorical(obs[keys.LABEL]) if keys.LABEL in obs else no_labels(len(obs))
    stops = {time: rows[times == time] for time in spaced(np.unique(times).tolist(), _MOST_TIMES)}
    first = next(iter(stops.values()))
    if any(len(at) != len(first) for at in stops.values()):
        raise UsageError(
            "The prediction lacks some of its paths at some times. Give it whole, or keep whole paths."
        )
    few = subsample(
        len(first), min(_MOST_PATHS, _MOST_POINTS // len(stops) // len(data.arms) + 1), data.rng()
    )
    drawn = np.concatenate([at[few] for at in stops.values()])
    coordinates = np.concatenate([stored[at[few]] for at in stops.values()])
    points = data.place(coordinates, obs[keys.TIME].to_numpy()[drawn]).reshape(len(stops), len(few), -1)
    snapshots = {
        time: SnapshotPoints(own, labels[at[few]], len(at))
        for (time, at), own in zip(stops.items(), points, strict=True)
    }
    course, start, origins = data.arms[arm], cast(float, details.start), None
    found = course.names.get_indexer(pd.Index(obs[keys.SOURCE].iloc[first[few]].astype(object)))
    if arm is not None and not details.subset and (found >= 0).all():
        start = float(course.times[found[0]])  # conditions may start at different times
    if (found >= 0).all() and (course.times[found] == start).all():
        origins = data.points_of(course.take(found), len(first))
    return PredictedPaths(
        start,
        not details.subset,
        snapshots,
        origins,
        label_shares(labels[rows], times, obs[keys.WEIGHT].to_numpy()[rows]),
    )


def _simulate(model: Model, data: PlotData) -> PredictedPaths:
    """From the first snapshot, through the sampled times and evenly between them."""
    course, rng = model.course, data.rng()
    sampled = course.snapshot_times
    steps = max(1, round(_SIMULATED_TIMES / (len(sampled) - 1)))
    every = np.interp(np.arange(1, steps * (len(sampled) - 1) + 1) / steps, range(len(sampled)), sampled)
    stops = spaced(every.tolist(), _MOST_TIMES)
    rows = np.resize(rng.permutation(course.rows_at(sampled[0])), _SIMULATED_PATHS)
    states = PathSampler(model, sampled[0], stops, Runtime(seed=data.seed)).sample_rows(course, rows, rng)
    cells, times = np.concatenate([state.cells for state in states]), np.repeat(stops, len(rows))
    labels = no_labels(len(cells))
    if course.labels is not None:
        codes = LabelClassifier(course.coordinates, course.labels, data.seed).codes(cells)
        labels = pd.Categorical.from_codes(codes, course.labels.categories)
    points = data.place(cells, times)
    snapshots = {
        time: SnapshotPoints(points[times == time], labels[times == time], len(rows)) for time in stops
    }
    shares = label_shares(labels, times, np.concatenate([state.weights for state in states]))
    return PredictedPaths(sampled[0], True, snapshots, data.points_of(course.take(rows), len(rows)), shares)


def tracks(stops: np.ndarray, data: PlotData, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Paths with `steps` points from each of their `stops` to the next, both as (times, paths, 2).

    The second result marks the points that belong to a leap: a move that would cross the map's empty space.
    """
    if (cell_map := data.cell_map) is None or len(stops) < 2:
        points = _between(stops, steps)
        return points, np.zeros(points.shape[:2], bool)

    def leaps(corners: np.ndarray) -> np.ndarray:
        return np.asarray(~cell_map.covers(np.linspace(corners[:-1], corners[1:], 16)).all(axis=0))

    # Placing by neighbours adds a jitter of its own, which is smoothed where that keeps a path on the cells.
    stops = stops.copy()
    for at in [*range(1, len(stops) - 1)] * 2:
        three = stops[at - 1 : at + 2].copy()
        before = leaps(three).any(axis=0)
        three[1] = (three[0] + 2 * three[1] + three[2]) / 4
        smooth = ~before & ~leaps(three).any(axis=0)
        stops[at, smooth] = three[1, smooth]
    points = _between(stops, steps)
    away = np.zeros(points.shape[:2], bool)
    away[:-1] = np.repeat(leaps(stops), steps, axis=0)
    away[::steps] = False
    return points, away | ~cell_map.covers(points)


def _between(stops: np.ndarray, steps: int) -> np.ndarray:
    inner = np.linspace(stops[:-1], stops[1:], steps, endpoint=False, axis=1)
    return np.concatenate([inner.reshape(-1, *stops.shape[1:]), stops[-1:]])

"""Fates by simulating the model's paths, whose nearest cells at the end vote. No path is ever kept."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gsbcli.analysis.fates.outcomes import (
    DYING,
    MEAN_PATH_TIMES,
    Outcomes,
    fate_names,
    with_dying,
)
from gsbcli.analysis.prediction.starting_cells import check_paths
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import FateMethod
from gsbcli.log import silenced
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import PathSampler, chunks
from gsbcli.neighbours import LabelClassifier
from gsbcli.parallel import in_threads
from gsbcli.progress import track
from gsbcli.training.fitting import refit

_USUAL_SAMPLES, _FEWEST_SAMPLES, _USUAL_PATHS = 100, 10, 300_000
_SAMPLES_AT_ONCE = 4096
_PATHS_PER_POPULATION, _MEAN_PATHS = 10_000, 8000
_LEAST_WEIGHT = 1e-100  # a path that has no more has died


@dataclass(frozen=True)
class PathEstimator:
    model: Model
    samples: int | None
    runtime: Runtime

    @property
    def course(self) -> TimeCourse:
        return self.model.course

    @property
    def noise(self) -> float:
        return self.model.noise

    def describe(self, starts: list[float], end: float) -> FateMethod:
        return FateMethod(method="paths")

    def at_noise(self, noise: float) -> "PathEstimator":
        with silenced():
            return replace(self, model=refit(self.model, noise, self.runtime))

    def outcomes(self, cells: TimeCourse, end: float) -> Outcomes:
        """The errors are Monte Carlo's. The same cells draw the same random numbers, wherever they start."""
        usual = int(np.clip(_USUAL_PATHS // len(cells.times), _FEWEST_SAMPLES, _USUAL_SAMPLES))
        samples, rng = self.samples or usual, np.random.default_rng(self.runtime.seed)
        check_paths(len(cells.times) * samples)
        classifier = self._classifier_at(end)
        shares, errors = np.zeros((2, len(cells.times), len(fate_names(self.course))))
        masses, done = np.zeros(len(cells.times)), 0
        samplers = {
            start: PathSampler(self.model, start, [end], self.runtime) for start in cells.snapshot_times
        }
        groups = {start: cells.rows_at(start) for start in samplers}
        pieces = (
            (samplers[start], rows[chunk], rng.spawn(1)[0])
            for start, rows in groups.items()
            for chunk in chunks(len(rows), samples)
        )

        def tally(piece: tuple[PathSampler, np.ndarray, np.random.Generator]) -> int:
            sampler, rows, own_rng = piece
            own = _tally(sampler, classifier, cells, rows, samples, own_rng, cells.times[rows[0]] < end)
            shares[rows], errors[rows], masses[rows] = own.shares, own.errors, own.masses
            return len(rows)

        with track("Simulating", len(cells.times)) as show:
            for count in in_threads(tally, pieces, self.runtime.threads):
                show(done := done + count)
        return Outcomes(shares, errors, masses, samples)

    def population(self, cells: TimeCourse, end: float) -> Outcomes:
        return replace(self, samples=-(-_PATHS_PER_POPULATION // len(cells.times))).outcomes(cells, end)

    def moved(self, cells: TimeCourse, coordinates: np.ndarray) -> TimeCourse:
        return replace(cells, coordinates=coordinates)

    def mean_paths(self, cells: TimeCourse, end: float) -> dict[str, Any]:
        start = max(cells.snapshot_times, key=lambda time: abs(time - end))
        times = np.linspace(min(start, end), max(start, end), MEAN_PATH_TIMES)
        sampler = PathSampler(self.model, start, times.tolist(), self.runtime)
        classifier, rng = self._classifier_at(end), np.random.default_rng(self.runtime.seed)
        source = np.resize(rng.permutation(cells.rows_at(start)), _MEAN_PATHS)
        totals = np.zeros((len(fate_names(self.course)), len(times), cells.n_dims))
        masses = np.zeros(len(totals))
        for rows in chunks(len(source), 1 + cells.n_dims // 100):
            states = sampler.sample_rows(cells, source[rows], rng)
            last = states[-1 if end > start else 0]
            weights = classifier.shares(last.cells).T * (last.descendants if end > start else 1)
            totals[:DYING] += np.stack([weights @ state.cells for state in states], axis=1)
            masses[:DYING] += weights.sum(axis=1)
        return {"times": times, "coordinates": totals / np.where(masses > 0, masses, np.nan)[:, None, None]}

    def _classifier_at(self, time: float) -> LabelClassifier:
        """Votes come from the snapshot at `time`, or from the two around it. Unlabelled cells vote too."""
        course, times = self.course, self.course.snapshot_times
        rows = np.isin(course.times, [max(t for t in times if t <= time), min(t for t in times if t >= time)])
        labels = pd.Categorical.from_codes(course.label_codes[rows], fate_names(course)[:DYING])
        return LabelClassifier(course.coordinates[rows], labels, self.runtime.seed)


def _tally(
    sampler: PathSampler,
    classifier: LabelClassifier,
    cells: TimeCourse,
    rows: np.ndarray,
    samples: int,
    rng: np.random.Generator,
    forward: bool,
) -> Outcomes:
    # With weights w and votes v, these are Σw, Σwv, Σw², Σw²v and Σw²v².
    sums, dying = np.zeros((5, len(rows), len(classifier.categories))), np.zeros(len(rows))
    for first in range(0, samples, _SAMPLES_AT_ONCE):
        count = min(_SAMPLES_AT_ONCE, samples - first)
        (state,) = sampler.sample_rows(cells, np.repeat(rows, count), rng)
        votes = classifier.shares(state.cells).reshape(len(rows), count, -1)
        weights = state.descendants.reshape(len(rows), count, 1).clip(min=_LEAST_WEIGHT)
        dying += (weights <= _LEAST_WEIGHT).sum(axis=(1, 2)) * forward
        for total, term in zip(
            sums,
            (weights, weights * votes, weights**2, weights**2 * votes, (weights * votes) ** 2),
            strict=True,
        ):
            total += term.sum(axis=1)
    shares, dying = sums[1] / sums[0], dying / samples
    variance = (sums[4] - 2 * shares * sums[3] + shares**2 * sums[2]).clip(min=0) / sums[0] ** 2
    of_dying = (dying * (1 - dying) / samples)[:, None]
    variance = np.hstack([(1 - dying[:, None]) ** 2 * variance + shares**2 * of_dying, of_dying])
    # One path says nothing of the spread; a half is the most that it can be.
    errors = np.sqrt(variance * samples / (samples - 1)) if samples > 1 else np.full_like(variance, 0.5)
    return Outcomes(
        with_dying(shares, dying), errors, sums[0, :, 0] / samples if forward else np.ones(len(rows))
    )

"""Where each cell's paths end, by label, without ever holding the paths."""

from dataclasses import dataclass

import numpy as np

from gsbcli.analysis.prediction.starting_cells import check_paths
from gsbcli.config.runtime import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import PathSampler, chunks
from gsbcli.neighbours import LabelClassifier
from gsbcli.parallel import in_threads
from gsbcli.progress import track

_USUAL_SAMPLES, _FEWEST_SAMPLES, _USUAL_PATHS = 100, 10, 300_000
_SAMPLES_AT_ONCE = 4096


@dataclass(frozen=True)
class Outcomes:
    shares: np.ndarray  # (cells, labels); rows sum to 1
    errors: np.ndarray  # their Monte Carlo standard errors
    masses: np.ndarray  # (cells,): how many cells each is expected to become


def default_samples(n_cells: int) -> int:
    return int(np.clip(_USUAL_PATHS // n_cells, _FEWEST_SAMPLES, _USUAL_SAMPLES))


def classifier_at(model: Model, time: float, seed: int) -> LabelClassifier:
    """Votes come from the snapshot at `time`, or from the two around it."""
    labels, course = model.require_labels(), model.course
    times = course.snapshot_times
    around = [max(t for t in times if t <= time), min(t for t in times if t >= time)]
    rows = np.isin(course.times, around) & (labels.codes >= 0)
    if not rows.any():
        raise GsbError(f"No cell at time {time:g} has a label, so there is nothing to end in. Check `to=`.")
    return LabelClassifier(course.coordinates[rows], labels[rows], seed)


def simulate_outcomes(
    model: Model, cells: TimeCourse, end: float, samples: int, runtime: Runtime
) -> Outcomes:
    """The same cells and seed draw the same random numbers, wherever the cells start."""
    check_paths(len(cells.times) * samples)
    classifier, rng = classifier_at(model, end, runtime.seed), np.random.default_rng(runtime.seed)
    shares, errors = np.zeros((2, len(cells.times), len(classifier.categories)))
    masses, done = np.zeros(len(cells.times)), 0
    samplers = {start: PathSampler(model, start, [end], runtime) for start in cells.snapshot_times}
    groups = {start: cells.rows_at(start) for start in samplers}
    pieces = (
        (samplers[start], rows[chunk], rng.spawn(1)[0])
        for start, rows in groups.items()
        for chunk in chunks(len(rows), samples)
    )

    def tally(piece: tuple[PathSampler, np.ndarray, np.random.Generator]) -> int:
        sampler, rows, own_rng = piece
        shares[rows], errors[rows], masses[rows] = _tally(sampler, classifier, cells, rows, samples, own_rng)
        return len(rows)

    with track("Simulating", len(cells.times)) as show:
        for count in in_threads(tally, pieces, runtime.threads):
            show(done := done + count)
    return Outcomes(shares, errors, masses)


def _tally(
    sampler: PathSampler,
    classifier: LabelClassifier,
    cells: TimeCourse,
    rows: np.ndarray,
    samples: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # With weights w and votes v, these are Σw, Σwv, Σw², Σw²v and Σw²v².
    sums = np.zeros((5, len(rows), len(classifier.categories)))
    for first in range(0, samples, _SAMPLES_AT_ONCE):
        count = min(_SAMPLES_AT_ONCE, samples - first)
        (state,) = sampler.sample_rows(cells, np.repeat(rows, count), rng)
        votes = classifier.shares(state.cells).reshape(len(rows), count, -1)
        weights = state.weights.reshape(len(rows), count, 1).clip(min=1e-100)
        for total, term in zip(
            sums,
            (weights, weights * votes, weights**2, weights**2 * votes, (weights * votes) ** 2),
            strict=True,
        ):
            total += term.sum(axis=1)
    shares = sums[1] / sums[0]
    variance = (sums[4] - 2 * shares * sums[3] + shares**2 * sums[2]).clip(min=0) / sums[0] ** 2
    # One path says nothing of the spread; a half is the most that it can be.
    errors = np.sqrt(variance * samples / (samples - 1)) if samples > 1 else np.full_like(shares, 0.5)
    return shares, errors, sums[0, :, 0] / samples

"""Summaries of whole populations of paths: label-to-label tables, and the mean path of each fate."""

from typing import Any

import numpy as np
import pandas as pd

from gsbcli.analysis.fates.outcomes import classifier_at, simulate_outcomes
from gsbcli.config.runtime import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.log import silenced
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import PathSampler, chunks
from gsbcli.neighbours import subsample

_CELLS_PER_LABEL, _PATHS_PER_INTERVAL = 2000, 10_000
_MEAN_PATHS, _MEAN_PATH_TIMES = 8000, 25
_COLUMNS = ["start", "end", "from_label", "to_label", "probability", "n_cells"]


def transition_table(model: Model, backward: bool, runtime: Runtime) -> pd.DataFrame:
    """For each interval and label at `start`, the shares of its descendants (or ancestors) at `end`."""
    course, labels, rng = model.course, model.require_labels(), np.random.default_rng(runtime.seed)
    table = []
    for interval in model.intervals:
        start, end = (interval.end, interval.start) if backward else (interval.start, interval.end)
        rows = course.rows_at(start)
        groups = {
            code: rows[labels.codes[rows] == code] for code in np.unique(labels.codes[rows]) if code >= 0
        }
        if not groups or labels[course.times == end].isna().all():
            continue
        chosen = np.concatenate(
            [group[subsample(len(group), _CELLS_PER_LABEL, rng)] for group in groups.values()]
        )
        with silenced():
            outcomes = simulate_outcomes(
                model, course.take(chosen), end, -(-_PATHS_PER_INTERVAL // len(chosen)), runtime
            )
        for code, group in groups.items():
            own = labels.codes[chosen] == code
            shares = np.average(
                outcomes.shares[own], axis=0, weights=None if backward else outcomes.masses[own]
            )
            name = labels.categories[code]
            table += [
                (start, end, name, *pair, len(group)) for pair in zip(labels.categories, shares, strict=True)
            ]
    return pd.DataFrame(table, columns=_COLUMNS, index=pd.Index(map(str, range(len(table))), dtype=object))


def mean_paths(model: Model, cells: TimeCourse, end: float, runtime: Runtime) -> dict[str, Any]:
    """The mean coordinates over time of the paths that end in each label; NaN for a label that none reach."""
    start = max(cells.snapshot_times, key=lambda time: abs(time - end))
    times = np.linspace(min(start, end), max(start, end), _MEAN_PATH_TIMES)
    sampler, classifier = (
        PathSampler(model, start, times.tolist(), runtime),
        classifier_at(model, end, runtime.seed),
    )
    rng = np.random.default_rng(runtime.seed)
    source = np.resize(rng.permutation(cells.rows_at(start)), _MEAN_PATHS)
    totals = np.zeros((len(classifier.categories), len(times), cells.n_dims))
    masses = np.zeros(len(totals))
    for rows in chunks(len(source), 1 + cells.n_dims // 100):
        states = sampler.sample_rows(cells, source[rows], rng)
        last = states[-1 if end > start else 0]
        weights = classifier.shares(last.cells).T * (last.weights.clip(min=1e-100) if end > start else 1)
        totals += np.stack([weights @ state.cells for state in states], axis=1)
        masses += weights.sum(axis=1)
    return {"times": times, "coordinates": totals / np.where(masses > 0, masses, np.nan)[:, None, None]}

"""Label-to-label tables: the fates of each label's cells, pooled."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.analysis.fates.estimators import Estimator, announce, make_estimator
from gsbcli.analysis.fates.outcomes import fate_names, has_labels_at, shown_fates
from gsbcli.analysis.fates.span import span_of
from gsbcli.config.fates import FatesSettings
from gsbcli.config.runtime import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.log import silenced
from gsbcli.model.fitted import Model
from gsbcli.neighbours import subsample

_CELLS_PER_LABEL = 2000
_COLUMNS = ["start", "end", "from_label", "to_label", "probability", "n_cells"]


def neighbouring_pairs(course: TimeCourse, backward: bool) -> list[tuple[float, float]]:
    return [(end, start) if backward else (start, end) for start, end in pairwise(course.snapshot_times)]


def transitions_between(
    model: Model, settings: FatesSettings, runtime: Runtime, clones: sparse.csr_matrix | None = None
) -> pd.DataFrame:
    """From each start to the end, or over each interval if the settings name neither."""
    model.require_time_course("transitions")
    starts, end = span_of(model, settings.start, settings.to)
    estimator = make_estimator(model, settings, end, runtime, clones)
    announce(estimator.describe(starts, end))
    pairs = [(start, end) for start in starts]
    if settings.start is None and settings.to is None:
        pairs = neighbouring_pairs(model.course, backward=False)
    return transition_table(estimator, pairs, runtime.seed)


def transition_table(estimator: Estimator, pairs: list[tuple[float, float]], seed: int) -> pd.DataFrame:
    """For each pair of times and label at `start`, the shares of its descendants (or ancestors) at `end`."""
    course, rng = estimator.course, np.random.default_rng(seed)
    names, codes, found = fate_names(course), course.label_codes, []
    for start, end in dict.fromkeys(pairs):
        if not has_labels_at(course, end):
            continue
        rows = course.rows_at(start)
        groups = {code: rows[codes[rows] == code] for code in np.unique(codes[rows])}
        chosen = np.concatenate(
            [group[subsample(len(group), _CELLS_PER_LABEL, rng)] for group in groups.values()]
        )
        with silenced():
            outcomes = estimator.population(course.take(chosen), end)
        for code, group in groups.items():
            found.append((start, end, names[code], outcomes.pooled(codes[chosen] == code), len(group)))
    shown = shown_fates(np.reshape([shares for *_, shares, _ in found], (-1, len(names))))
    table = [
        (start, end, label, names[fate], shares[fate], count)
        for start, end, label, shares, count in found
        for fate in shown
    ]
    return pd.DataFrame(table, columns=_COLUMNS, index=pd.Index(map(str, range(len(table))), dtype=object))

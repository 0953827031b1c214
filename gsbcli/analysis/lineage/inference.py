"""The lineage graph of a time course: the edges that most resamplings agree on, and how firmly it binds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gsbcli.analysis.lineage.edges import (
    AS_NEAR,
    CLEAR_ORDER,
    SOME_ORDER,
    TOUCHING,
    find_edges,
    handover_gaps,
    precedes,
)
from gsbcli.analysis.lineage.evidence import Evidence, survey
from gsbcli.answers import solved_once
from gsbcli.data.course import TimeCourse
from gsbcli.data.lineage import MOST_COST, Lineage, Step

_MOST_DRAWS, _FEWEST_DRAWS, _PAIRS_IN_ALL_DRAWS = 100, 10, 2e7
_UNANIMOUS_DRAWS = 25  # an edge with a support under 0.8 passes that many less than once in 250
_WORTH_NAMING = 0.2  # the support of a rejected edge
_CONTINUUM = 0.5  # contact from which a border is no more than a line drawn through the cells
# In nats: for each factor e of contact short of that, for an edge with no order, and for going back in time.
_THIN_BORDER, _NO_ORDER, _AGAINST_ORDER = 3.0, 3.0, 8.0
_COMMITTED = 4  # times dearer is a thin border for a label that clearly came after its parent


def pooled(courses: Sequence[TimeCourse]) -> TimeCourse:
    """The cells of all arms. A cell that starts several arms counts once."""
    if len(courses) == 1:
        return courses[0]
    labels = pd.api.types.union_categoricals([one.labels for one in courses if one.labels is not None])
    names = pd.Index(np.concatenate([one.names for one in courses]))
    coordinates = np.concatenate([one.coordinates for one in courses])
    times = np.concatenate([one.times for one in courses])
    return TimeCourse(names, coordinates, times, courses[0].rep, labels).take(~names.duplicated())


def infer_lineage(course: TimeCourse, seed: int) -> Lineage:
    return solved_once(
        lambda: ("lineage", replace(course, growth=None).mark, seed), lambda: _infer(course, seed)
    )


def _infer(course: TimeCourse, seed: int) -> Lineage:
    names, rng = course.label_names, np.random.default_rng(seed)
    labelled = course.take(course.label_codes < len(names))
    if len(names) < 2 or len(labelled.snapshot_times) < 2:
        return Lineage(())
    snapshots = np.searchsorted(labelled.snapshot_times, labelled.times)
    cells = survey(labelled.coordinates, snapshots, labelled.label_codes, len(names), rng)
    if not len(cells.cells):
        return Lineage(())
    n_draws = int(np.clip(_PAIRS_IN_ALL_DRAWS / cells.counts.size / len(names), _FEWEST_DRAWS, _MOST_DRAWS))
    draws = np.array([find_edges(cells.evidence(rng)) for _ in range(min(n_draws, _UNANIMOUS_DRAWS))])
    if (draws != draws[0]).any():
        draws = np.array([*draws, *(find_edges(cells.evidence(rng)) for _ in range(n_draws - len(draws)))])
    evidence, support, edges = cells.evidence(), draws.mean(axis=0), _consensus(draws)
    sideways = np.minimum(_across_borders(evidence, edges), _to_other_parents(evidence, edges))
    along = _NO_ORDER * (1 - _clarity(evidence.order)) - np.log(support.clip(min=1 / n_draws))

    def steps(chosen: np.ndarray, costs: np.ndarray) -> tuple[Step, ...]:
        pairs = sorted(
            zip(*np.nonzero(chosen), strict=True), key=lambda pair: tuple(evidence.first[list(pair)])
        )
        touching = evidence.contact >= TOUCHING
        return tuple(
            Step(names[a], names[b], float(costs[a, b]), float(support[a, b]), bool(touching[a, b]))
            for a, b in pairs
        )

    return Lineage(
        steps(edges, np.minimum(along, sideways)),
        steps(~edges & (sideways <= MOST_COST), sideways),
        steps(~edges & (support >= _WORTH_NAMING), along),
    )


def _consensus(draws: np.ndarray) -> np.ndarray:
    """By majority rule. A label keeps its likeliest parent or child if the draws differ only on which."""
    support = draws.mean(axis=0)
    edges = support >= 0.5
    for child in np.flatnonzero((draws.any(axis=1).mean(axis=0) >= 0.5) & ~edges.any(axis=0)):
        edges[support[:, child].argmax(), child] = True
    for parent in np.flatnonzero((draws.any(axis=2).mean(axis=0) >= 0.5) & ~edges.any(axis=1)):
        edges[parent, support[parent].argmax()] = True
    return np.asarray(edges)


def _clarity(order: np.ndarray) -> np.ndarray:
    """From 0, for an order that uneven sampling could give, to 1."""
    return np.asarray(((order - SOME_ORDER) / (CLEAR_ORDER - SOME_ORDER)).clip(0, 1))


def _across_borders(evidence: Evidence, edges: np.ndarray) -> np.ndarray:
    """Where labels are clusters of one continuum, cells cross their borders either way, at little cost."""
    contact, sure_order = evidence.contact, evidence.order - evidence.order_error
    commitment = _clarity((sure_order * edges).max(axis=0))
    thinness = np.log(_CONTINUUM / contact.clip(TOUCHING, _CONTINUUM))
    costs = _THIN_BORDER * thinness * (1 + (_COMMITTED - 1) * commitment[:, None])
    return np.where(contact >= TOUCHING, costs + _AGAINST_ORDER * _clarity(sure_order.T), np.inf)


def _to_other_parents(evidence: Evidence, edges: np.ndarray) -> np.ndarray:
    """A parent that was chosen by distance alone does not rule out one that is about as near."""
    costs, earlier = np.full(edges.shape, np.inf), precedes(evidence)
    by_distance = edges.any(axis=0) & ~(edges & (evidence.contact >= TOUCHING)).any(axis=0)
    for child in np.flatnonzero(by_distance).tolist():
        gaps = handover_gaps(evidence, child)[1]
        if 0 < (nearest := gaps[edges[:, child]].min()) < np.inf:
            rivals = earlier[:, child] & edges.any(axis=1) & ~edges[:, child] & (gaps <= AS_NEAR * nearest)
            costs[rivals, child] = _AGAINST_ORDER * (gaps[rivals] / nearest - 1).clip(min=0) / (AS_NEAR - 1)
    return costs

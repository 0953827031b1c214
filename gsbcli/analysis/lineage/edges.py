"""The edges that one draw of the evidence gives, by three rules in turn.

1. A label descends from an earlier one that it touches.
2. A new label that touches no such parent descends from the nearest earlier one, if that stands out.
3. A label that is used up, and has no child yet, becomes the neighbour that outlasts it.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from gsbcli.analysis.lineage.evidence import Evidence

TOUCHING = 0.15  # the contact of two round clouds whose means are 4.5 deviations apart
SOME_ORDER, CLEAR_ORDER = 0.15, 0.5
AS_NEAR = 1.5  # in squared distance
_TRACE = 0.02  # of contact
_RIVAL = 0.5  # a second parent needs this share of the first's evidence
_STANDS_OUT = 0.5  # in squared distance; in a tree of equal steps, a parent is at a third of an aunt's
_GIVES_WAY = 0.25  # of its share
_NEARLY_ALL = 0.8
_OUTLASTS = 5
_OUT_OF_REACH = 16  # in squared distance: four times as far as the children that a label touches


def find_edges(evidence: Evidence) -> np.ndarray:
    """(labels, labels), boolean, with the parents in rows."""
    earlier = precedes(evidence)
    edges = _by_contact(evidence, earlier)
    _adopt_new_labels(edges, evidence, earlier)
    _continue_used_up_labels(edges, evidence, earlier)
    return edges


def precedes(evidence: Evidence) -> np.ndarray:
    """Whether the one label is the earlier, and is still there at the snapshot before the other appears."""
    known = evidence.present.any(axis=0)
    in_time = (evidence.last[:, None] >= evidence.first - 1) & np.outer(known, known)
    return np.asarray(in_time & (evidence.order > SOME_ORDER + evidence.order_error))


def handover_gaps(evidence: Evidence, child: int) -> tuple[np.ndarray, np.ndarray]:
    """For each label, the first interval in which it could feed `child`, and its gap to the child there."""
    intervals = np.maximum(evidence.first[child] - 1, evidence.established)
    in_time, intervals = intervals < len(evidence.gaps), intervals.clip(max=len(evidence.gaps) - 1)
    return intervals, np.where(in_time, evidence.gaps[intervals, np.arange(len(intervals)), child], np.inf)


def _by_contact(evidence: Evidence, earlier: np.ndarray) -> np.ndarray:
    """The vaguer the order, the more contact it takes.

    Sisters touch too, where both have just left their parent. But they come at nearly the same time, so the
    parent outweighs them. A label that was still rare when the child appeared counts half.
    """
    late = (evidence.first > 0) & (evidence.established[:, None] >= evidence.first)
    contact = (evidence.contact * np.where(late, 0.5, 1)).clip(max=1) * earlier
    strength = contact * evidence.order
    enough = contact * (evidence.order / CLEAR_ORDER).clip(max=1) >= TOUCHING
    return np.asarray(enough & (strength >= _RIVAL * strength.max(axis=0)))


def _adopt_new_labels(edges: np.ndarray, evidence: Evidence, earlier: np.ndarray) -> None:
    """Some label is always the nearest, even to cells that flowed in or whose ancestors were not sampled.

    So it must be much nearer than any unrelated label (Lowe's ratio test), or it must give way just then,
    with the new label as near as its other successors.
    """
    shares, counts, first = evidence.shares, evidence.counts, evidence.first
    # A parent that is absent while a label rises cannot be where its cells come from.
    rise = evidence.established
    fed = (edges & (evidence.present[(rise - 1).clip(min=0)] | evidence.present[rise]).T).any(axis=0)
    orphans = evidence.present.any(axis=0) & (first > 0) & ~fed
    families = connected_components(edges, directed=False)[1]
    for child in sorted(np.flatnonzero(orphans).tolist(), key=first.__getitem__):
        intervals, gaps = handover_gaps(evidence, child)
        parent = np.where(earlier[:, child], gaps, np.inf).argmin()
        time, gap, kin = intervals[parent], gaps[parent], families == families[parent]
        if not (earlier[parent, child] and np.isfinite(gap)):
            continue
        rival = evidence.gaps[time, ~kin & (evidence.established <= time), child].min(initial=np.inf)
        own_steps = evidence.gaps[time, parent, edges[parent] & (evidence.contact[parent] >= TOUCHING)]
        reach = _OUT_OF_REACH * max(own_steps.max(), evidence.spread) if own_steps.size else np.inf
        if gap > max(reach, rival / _OUT_OF_REACH):  # far from all, and the parent gives way to its own
            continue
        own = shares[:, parent]
        gives_way = own[time + 1 :].min() < _GIVES_WAY * own[time:].max() and own[-1] < own.max() / 2
        could_feed = (
            gives_way
            or evidence.contact[parent, child] >= _TRACE
            or counts[time, kin].sum() > _NEARLY_ALL * counts[time].sum()
        )
        succeeds = gap <= min(rival, AS_NEAR * evidence.gaps[time, parent].min())
        # Most cells of a snapshot descend from sampled ones, however far they have moved.
        takes_over = _is_most(counts[time + 1], orphans & (first == time + 1))
        if (could_feed and gap <= _STANDS_OUT * rival) or (gives_way and (succeeds or takes_over)):
            edges[parent, child] = True
            families[families == families[child]] = families[parent]


def _continue_used_up_labels(edges: np.ndarray, evidence: Evidence, earlier: np.ndarray) -> None:
    """One snapshot can miss a type. So a lasting label that only the last one lacks is not used up."""
    shares, first, last, final = evidence.shares, evidence.first, evidence.last, len(evidence.gaps)
    missed = (last == final - 1) & (last - first >= 2)
    ending = evidence.present.any(axis=0) & (last < final) & ~missed
    nearest_gaps = evidence.gaps.min(axis=0)
    for parent in np.flatnonzero(ending & ~edges.any(axis=1)):
        time, after = last[parent], slice(last[parent] + 1, None)
        outlasts = shares[after].sum(axis=0) > _OUTLASTS * shares[after, parent].sum()
        outlasts &= evidence.present.any(axis=0) & (evidence.observed[after] > 1).any(axis=0)
        outlasts &= earlier[parent] | (time < final - 1)
        contact, gaps = evidence.contact[parent] * outlasts, nearest_gaps[parent]
        is_new = earlier[parent] & (first > first[parent])
        ahead = np.where(outlasts & is_new, evidence.gaps[time, parent], np.inf)
        if contact.max() >= TOUCHING:
            edges[parent, contact.argmax()] = True
        elif _is_most(evidence.counts[time], ending & (last == time)) and np.isfinite(ahead).any():
            edges[parent, ahead.argmin()] = True  # sampling does not miss most of a snapshot
        elif outlasts[child := gaps.argmin()] and np.isfinite(gaps[child]):
            stands_out = AS_NEAR * gaps[child] <= np.delete(gaps, child).min() < np.inf and time < final - 1
            succeeds = gaps[child] <= AS_NEAR * evidence.gaps[time, :, child].min() < np.inf
            edges[parent, child] = stands_out or (is_new[child] and succeeds)


def _is_most(counts: np.ndarray, labels: np.ndarray) -> bool:
    return bool(counts[labels].sum() > counts.sum() / 2)

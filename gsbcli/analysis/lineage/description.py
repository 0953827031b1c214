"""What a lineage file says: the edges and their times, the graph's ends, and what it leaves unexplained."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gsbcli.data.course import TimeCourse
from gsbcli.data.lineage import Lineage, Step
from gsbcli.transport.reachable import FIRM_STIFFNESS, label_flows

_LARGE_FACTOR, _STANDARD_ERRORS = 1.5, 3
_TAIL = 0.1  # of an edge's cells may cross it before its start, and as many after its end
_AT_THE_START = 0.1  # of its peak share


@dataclass(frozen=True)
class UnexplainedChange:
    label: str
    start: float
    end: float
    expected: float  # the share at the end, by conversion alone
    observed: float
    cause: str

    @property
    def size(self) -> float:
        return abs(self.observed - self.expected)

    def stored(self) -> dict[str, Any]:
        factor = _rounded(self.observed / self.expected) if self.expected else None
        shares = {"expected": _rounded(self.expected), "observed": _rounded(self.observed)}
        when = {"label": self.label, "start": self.start, "end": self.end}
        return when | {"factor": factor} | shares | {"likely": self.cause}


@dataclass(frozen=True)
class Census:
    """The labelled cells of each snapshot, and the least conversion along a graph that gives their shares."""

    labels: list[str]
    times: list[float]
    counts: np.ndarray  # (times, labels)
    flows: np.ndarray  # (intervals, labels, labels)

    @property
    def shares(self) -> np.ndarray:
        return np.asarray(self.counts / self.counts.sum(axis=1, keepdims=True))

    def arrive_late(self, lineage: Lineage) -> np.ndarray:
        """The labels that have no parent, and were not there from the start."""
        absent = self.shares[0] < _AT_THE_START * self.shares.max(axis=0)
        return np.asarray(absent & ~lineage.has_parent(self.labels))

    def unexplained(self) -> list[UnexplainedChange]:
        expected, observed, totals = self.flows.sum(axis=1), self.shares[1:], self.counts.sum(axis=1)[:, None]
        expected[expected < 0.01 / totals[1:]] = 0
        # A label that a snapshot missed leaves more room for all others, which is no change of theirs.
        expected /= np.where(
            observed > 0, (expected * (observed > 0)).sum(axis=1, keepdims=True).clip(min=1e-9), 1
        )
        mean = (expected + observed) / 2
        error = np.sqrt(mean * (1 - mean).clip(min=0) * (1 / totals[:-1] + 1 / totals[1:]))
        large = np.maximum(expected, observed) > _LARGE_FACTOR * np.minimum(expected, observed)
        signs = np.sign(observed - expected) * (large & (abs(observed - expected) > _STANDARD_ERRORS * error))
        signs[(signs < 0) & (self.counts[:-1] == 0)] = 0  # a label that was not there cannot shrink

        def cause(at: int, code: int) -> str:
            if signs[at, code] > 0 and not self.counts[: at + 1, code].any():
                return "influx"
            # A type may rise and then fall, but one that dips and recovers was probably sampled unevenly.
            dips = -1 in signs[:at, code] if signs[at, code] > 0 else 1 in signs[at:, code]
            if dips or not observed[at, code]:
                return "sampling"
            return "growth or influx" if signs[at, code] > 0 else "loss or dilution"

        return [
            UnexplainedChange(
                self.labels[code],
                self.times[at],
                self.times[at + 1],
                expected[at, code],
                observed[at, code],
                cause(at, code),
            )
            for at, code in zip(*np.nonzero(signs), strict=True)
        ]


def take_census(course: TimeCourse, lineage: Lineage) -> Census:
    labels, codes = course.label_names, course.label_codes
    times = np.unique(course.times[codes < len(labels)]).tolist()
    counts = np.array([np.bincount(codes[course.times == time], minlength=len(labels) + 1) for time in times])
    counts[:, -1] = 0
    costs, columns = lineage.costs(labels), counts[..., None].astype(float)
    flows = np.zeros((len(times) - 1, len(labels), len(labels)))
    for at, flow in enumerate(flows):
        flow[:] = label_flows(columns[at], columns[at + 1], costs, FIRM_STIFFNESS)[:-1, :-1, 0]
        # Cells with nowhere to go would still be there.
        flow += np.diag(counts[at, :-1] / counts[at].sum() * ~flow.any(axis=1))
    return Census(labels, times, counts[:, :-1], flows)


def describe_lineage(course: TimeCourse, lineage: Lineage) -> dict[str, Any]:
    census = take_census(course, lineage)
    labels, seen, late = census.labels, census.counts.any(axis=0), census.arrive_late(lineage)
    leads, names = lineage.leads_to(labels), np.array(labels, object)

    def entry(edge: Step) -> dict[str, Any]:
        start, halfway, end = _window(census, leads, labels.index(edge.parent), labels.index(edge.child))
        found = {"support": _rounded(edge.support or 0), "intermediates": edge.has_intermediates}
        return (
            _ends(edge) | ({} if lineage.given else found) | {"start": start, "halfway": halfway, "end": end}
        )

    return {
        "edges": [entry(edge) for edge in lineage.edges],
        "terminal": names[seen & lineage.is_terminal(labels)].tolist(),
        "initial": names[seen & ~late & ~lineage.has_parent(labels)].tolist(),
        "no_sampled_ancestor": names[late].tolist(),
        "rejected_edges": [_ends(one) | {"support": _rounded(one.support or 0)} for one in lineage.rejected],
        "sideways": [_ends(step) | {"cost": round(step.cost, 1)} for step in lineage.sideways],
        "unexplained": [change.stored() for change in census.unexplained()],
        "times": census.times,
        "n_cells": dict(zip(names[seen], census.counts.T[seen].tolist(), strict=True)),
    }


def _window(census: Census, leads: np.ndarray, parent: int, child: int) -> tuple[float, float, float]:
    """The snapshots between which most cells cross an edge, and between them the one by which half have.

    Cells also cross it on their way from or to other labels.
    """
    sources, targets = leads[:, parent] & ~leads[child], leads[child] & ~leads[:, parent]
    sources[parent] = targets[child] = True
    sources[child] = targets[parent] = False
    crossing = census.flows[:, sources][:, :, targets].sum(axis=(1, 2))
    if not crossing.any():
        return census.times[0], census.times[-1], census.times[-1]
    first, half, last = np.searchsorted(crossing.cumsum() / crossing.sum(), [_TAIL, 0.5, 1 - _TAIL])
    return census.times[first], census.times[half + 1], census.times[last + 1]


def _ends(step: Step) -> dict[str, Any]:
    return {"from": step.parent, "to": step.child}


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")

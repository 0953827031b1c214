"""The lineage graph: which label turns into which, and what each change of label costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

FIRM_SUPPORT = 0.8  # an edge with less is doubtful
MOST_COST = 12.0  # a dearer way is barred, as it would carry a few cells in a million


@dataclass(frozen=True)
class Step:
    parent: str
    child: str
    cost: float = 0.0  # in nats
    support: float | None = None  # the share of resamplings that have it; None for a user's edge
    has_intermediates: bool | None = None

    @property
    def is_doubtful(self) -> bool:
        return self.support is not None and self.support < FIRM_SUPPORT


@dataclass(frozen=True)
class Lineage:
    """It goes by the labels' names, so that arms with different labels can share it."""

    edges: tuple[Step, ...]
    sideways: tuple[Step, ...] = ()  # no edges, but the data cannot rule them out
    rejected: tuple[Step, ...] = ()  # edges that only a minority of the resamplings have
    given: bool = False  # by the user

    @property
    def labels(self) -> list[str]:
        """Those that any step names."""
        steps = (*self.edges, *self.sideways)
        return list(dict.fromkeys(name for step in steps for name in (step.parent, step.child)))

    def ending_at(self, terminal: Sequence[str]) -> "Lineage":
        """The graph in which nothing leaves these labels."""
        edges, sideways, rejected = (
            tuple(step for step in steps if step.parent not in terminal)
            for steps in (self.edges, self.sideways, self.rejected)
        )
        return Lineage(edges, sideways, rejected, self.given)

    def is_terminal(self, labels: Sequence[str]) -> np.ndarray:
        parents = {edge.parent for edge in self.edges}
        return np.array([label not in parents for label in labels], bool)

    def has_parent(self, labels: Sequence[str]) -> np.ndarray:
        children = {edge.child for edge in self.edges}
        return np.array([label in children for label in labels], bool)

    def leads_to(self, labels: Sequence[str]) -> np.ndarray:
        """(labels, labels): whether edges lead from the one to the other. Each label leads to itself."""
        return np.asarray(np.isfinite(self._cheapest(self.edges, labels)))

    def costs(self, labels: Sequence[str]) -> np.ndarray:
        """(codes, codes): of the cheapest way from each label to each, and infinite where that is barred.

        The last code is that of unlabelled cells, which may be of any type.
        """
        costs = np.pad(self._cheapest((*self.edges, *self.sideways), labels), (0, 1))
        costs[costs > MOST_COST] = np.inf
        return costs

    def _cheapest(self, steps: Sequence[Step], labels: Sequence[str]) -> np.ndarray:
        """A way may pass through a label that is not among `labels`, as when one arm did not catch it."""
        from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

        place = {name: at for at, name in enumerate(dict.fromkeys([*labels, *self.labels]))}
        direct = np.full((len(place), len(place)), np.inf)
        for step in steps:
            pair = place[step.parent], place[step.child]
            direct[pair] = min(direct[pair], step.cost)
        if not steps:
            return np.where(np.eye(len(labels), dtype=bool), 0, np.inf)
        ways = shortest_path(csgraph_from_dense(direct, null_value=np.inf))
        return np.asarray(ways[: len(labels), : len(labels)])


def edges_in(content: object) -> list[tuple[str, str]]:
    """The parents and children in what a user wrote: a lineage, or only its edges. Raises ValueError."""
    if isinstance(content, Mapping):
        if "edges" not in content:
            raise ValueError("it has no `edges`")
        content = content["edges"] or []
    if not isinstance(content, list | tuple):
        raise ValueError("it must hold a list of `edges`, each with a `from` and a `to`")
    pairs = []
    for number, edge in enumerate(content, 1):
        ends = [edge.get("from"), edge.get("to")] if isinstance(edge, Mapping) else edge
        if (
            not isinstance(ends, list | tuple)
            or len(ends) != 2
            or not all(np.isscalar(end) and end != "" for end in ends)
        ):
            raise ValueError(f"edge {number} needs one label as its `from`, and one as its `to`")
        pairs.append((str(ends[0]), str(ends[1])))
    return pairs

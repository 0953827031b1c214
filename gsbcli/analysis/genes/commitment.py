"""When the cells of a branch are committed to it, rather than to its sisters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gsbcli.analysis.genes.ancestry import Ancestry
from gsbcli.analysis.genes.proportions import wilson_interval
from gsbcli.data.details import Details, FatesDetails
from gsbcli.data.lineage import Lineage

COLUMNS = ["from", "to", "time", "low", "high"]
# A cell is committed once its chance has gone this far from the branch's share of the cells to certainty.
# Snapshots do not tell how sharp fates are, so the interval allows for a laxer and a stricter rule.
_LAX, _COMMITTED, _STRICT = 0.6, 0.8, 0.9
_FEWEST_CELLS = 3  # effective ones; a snapshot with fewer ancestors of the branch says nothing


class Commitment(NamedTuple):
    """`low` is None if the cells may be committed at the first snapshot, and `high` if they may never be."""

    time: float | None
    low: float | None
    high: float | None


def has_branches(details: Details) -> bool:
    """Whether these are fates along a graph in which some label turns into two others."""
    if not isinstance(details, FatesDetails) or details.word == "origin":
        return False
    return len({edge["from"] for edge in details.edges}) < len(details.edges)


def commitments(ancestry: Ancestry, lineage: Lineage) -> pd.DataFrame:
    """A row for each edge that has a sister. A fate that both lead to counts for neither."""
    leads, rows = lineage.leads_to(ancestry.fates), []
    for parent in dict.fromkeys(edge.parent for edge in lineage.edges):
        children = [edge.child for edge in lineage.edges if edge.parent == parent]
        children = [child for child in children if child in ancestry.fates]
        below = leads[ancestry.places(children)]
        chances = ancestry.chances @ (below & (below.sum(axis=0) == 1)).T.astype(float)
        for at, child in enumerate(children):
            own, sisters = chances[:, at], np.delete(chances, at, axis=1).sum(axis=1)
            if own.any() and sisters.any():
                rows.append((parent, child, *commitment(ancestry.times, own, sisters, ancestry.masses)))
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[2:], float))


def commitment(times: np.ndarray, branch: np.ndarray, sisters: np.ndarray, masses: np.ndarray) -> Commitment:
    """The time from which half of the branch's ancestors stay committed.

    For each cell: its time, its chances of taking the branch and of taking a sister, and its descendants. The
    ends of the interval are snapshots, since nothing is known of the time between two.
    """
    rows = []
    for time in np.unique(times):
        own, other, mass = (values[times == time] for values in (branch, sisters, masses))
        weights = own * mass
        if (n_cells := weights.sum() ** 2 / max(weights @ weights, 1e-300)) < _FEWEST_CELLS:
            continue
        chances, share = own / (own + other).clip(min=1e-300), weights.sum() / (weights.sum() + other @ mass)
        lax, usual, strict = (
            np.average(chances >= share + part * (1 - share) - 1e-9, weights=weights)
            for part in (_LAX, _COMMITTED, _STRICT)
        )
        rows.append((time, usual, wilson_interval(lax, n_cells)[1], wilson_interval(strict, n_cells)[0]))
    if not rows:
        return Commitment(None, None, None)
    known, shares, most, least = np.array(rows).T
    first, surely_not, surely = (_lasting(values >= 0.5) for values in (shares, most, least))
    if first == len(known):
        time = None
    else:
        around = slice(max(first - 1, 0), first + 1)
        time = float(np.interp(0.5, shares[around], known[around]))
    return Commitment(
        time,
        float(known[surely_not - 1]) if surely_not else None,
        float(known[surely]) if surely < len(known) else None,
    )


def _lasting(holds: np.ndarray) -> int:
    """The first place from which it holds to the end."""
    return int(np.flatnonzero(~holds).max(initial=-1)) + 1

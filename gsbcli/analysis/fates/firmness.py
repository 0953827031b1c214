"""How firm the fates are: what they hang on, and which changes in the shares no conversion explains."""

import numpy as np

from gsbcli.analysis.fates.tables import NO_DESCENDANTS
from gsbcli.analysis.lineage.description import Census, take_census
from gsbcli.data.details import DoubtfulFate
from gsbcli.data.lineage import Lineage
from gsbcli.errors import listing
from gsbcli.transport.couplings import Couplings

UNTESTED = (
    "No clones have tested these fates. Their errors cover the sampling of cells, and not the method's "
    "assumptions."
)
_ADD_EDGE = "add the edge to the file from `gsbcli.lineage`, and give that as `lineage=`."
_FEW_CELLS = 10
_COMMON = 0.05  # of a snapshot's cells
_LARGE_CHANGE = 0.15  # of a snapshot's cells
_CHANCE_FLOW = 1.5  # over √cells, is about two standard errors of a change in a share
_MOST_NAMED = 5


def doubtful_fates(couplings: Couplings, start: float, end: float) -> list[DoubtfulFate]:
    """Each fate that is not firm, with the weakest thing that it hangs on."""
    names, lineage, reasons = couplings.course.label_names, couplings.proportions.lineage, {}
    last = couplings.snapshots[end]
    counts = np.bincount(last.codes, last.counts[:, 0], len(names) + 1)[:-1].astype(int)
    for code in np.flatnonzero((counts > 0) & (counts < _FEW_CELLS)):
        why = f"only {counts[code]} cell{'s' * int(counts[code] > 1)} at time {end:g}"
        reasons[code] = DoubtfulFate(fate=names[code], hangs_on="cells", reason=why)
    if lineage and start < end:
        leads = lineage.leads_to(names)
        for edge in sorted(lineage.edges, key=lambda edge: -(edge.support or 0)):
            if edge.is_doubtful and edge.parent in names and edge.child in names:
                below = leads[names.index(edge.child)] & (counts > 0)
                why = f"the edge from {edge.parent!r} to {edge.child!r}, with support {edge.support:.0%}"
                for code in np.flatnonzero(below):
                    reasons[code] = DoubtfulFate(fate=names[code], hangs_on="edge", reason=why)
    return list(reasons.values())


def doubts(couplings: Couplings, start: float, end: float) -> list[str]:
    if couplings.course.labels is None:
        return []
    if lineage := couplings.proportions.lineage:
        census = take_census(couplings.course, lineage)
        found = _unexplained(census, *sorted((start, end))) + _without_ancestor(census, lineage, start, end)
    else:
        found = _forced_changes(couplings, start, end) if couplings.proportions.name == "trusted" else []
    return found + (_missed_labels(couplings, end) if start < end else []) + _not_firm(couplings, start, end)


def _not_firm(couplings: Couplings, start: float, end: float) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for one in doubtful_fates(couplings, start, end):
        by_reason.setdefault(one.reason, []).append(one.fate)
    named = [f"{listing(fates, _MOST_NAMED)} on {reason}" for reason, fates in by_reason.items()]
    more = f"; and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
    word = "fates" if start < end else "origins"
    return [f"Some {word} hang on little: {'; '.join(named[:_MOST_NAMED])}{more}."] * bool(named)


def _unexplained(census: Census, start: float, end: float) -> list[str]:
    """Of the interval with the largest change. New labels have their own warning."""
    changes = [
        one for one in census.unexplained() if start <= one.start < end and one.expected and one.observed
    ]
    sizes = {time: sum(one.size for one in changes if one.start == time) for time in census.times}
    if sizes[time := max(sizes, key=sizes.__getitem__)] < _LARGE_CHANGE:
        return []
    largest = sorted((one for one in changes if one.start == time), key=lambda one: -one.size)[:3]
    factors = ", ".join(f"{one.label!r} by a factor of {one.observed / one.expected:.2g}" for one in largest)
    return [
        f"From time {time:g} to {largest[0].end:g}, shares change with no conversion to explain it: "
        f"{factors}. That is taken as growth, influx or sampling, since to match the shares, cells would "
        f"move between well-separated types. If they do convert, {_ADD_EDGE}"
    ]


def _without_ancestor(census: Census, lineage: Lineage, start: float, end: float) -> list[str]:
    between = [min(start, end) < time <= max(start, end) for time in census.times]
    late = census.arrive_late(lineage) & (census.shares[between] > _COMMON).any(axis=0)
    names = [census.labels[code] for code in np.flatnonzero(late)]
    if not names or lineage.given:
        return []
    effect = "such cells are their own origin" if end < start else "no earlier cell is expected to end there"
    return [f"No ancestor was found for {listing(names)}, so {effect}. If you know one, {_ADD_EDGE}"]


def _missed_labels(couplings: Couplings, end: float) -> list[str]:
    """Where sampling is uneven, a type that the last snapshot lacks may only have been missed."""
    coupling = couplings.intervals[time := max(time for time in couplings.snapshots if time < end)]
    before, names = coupling.source, couplings.course.label_names
    alive = before.shares * (coupling.growth >= NO_DESCENDANTS)
    shares = np.bincount(before.codes, alive, len(couplings.terminal)) * ~couplings.terminal
    absent = np.setdiff1d(np.flatnonzero(shares[:-1] > _COMMON), coupling.target.codes)
    if lineage := couplings.proportions.lineage:
        absent = absent[coupling.terminal[absent] & (not lineage.given)]
        outcome = f"No label follows it, so it stays a fate. If one does, {_ADD_EDGE}"
    elif couplings.proportions.name == "loose":
        outcome = "Its cells get other fates. If they stay what they are, name the label in `terminal=`."
    else:
        return []
    return [
        f"{names[code]!r} is {shares[code]:.0%} of the cells at time {time:g} and absent at {end:g}. "
        + outcome
        for code in absent
    ]


def _forced_changes(couplings: Couplings, start: float, end: float) -> list[str]:
    """Of the interval in which matching the shares moves most cells where the lineage graph would not."""
    if (lineage := couplings.course.lineage) is None:
        return []
    names, flows = couplings.course.label_names, {}
    barred = np.isinf(lineage.costs(names))
    for time in sorted(couplings.route(start, end))[:-1]:
        gross, chance = couplings.flows(time), _CHANCE_FLOW / couplings.intervals[time].fewest_cells ** 0.5
        if (net := (gross - gross.T).clip(min=0) * barred).sum() > max(_COMMON, chance):
            flows[time] = net
    if not flows:
        return []
    time = max(flows, key=lambda time: flows[time].sum())
    source, target = np.unravel_index(flows[time].argmax(), flows[time].shape)
    return [
        f"To match the labels' shares, {flows[time].sum():.0%} of the cells of time {time:g} move "
        f"between well-separated types, most from {names[source]!r} to {names[target]!r}. If the shares "
        "changed by sampling or growth instead, leave out `proportions=`, or give growth or `terminal=`."
    ]

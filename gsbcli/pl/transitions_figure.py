"""Which labels turn into which, as one Sankey diagram through all times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from gsbcli.data import keys
from gsbcli.data.experiment import Condition
from gsbcli.errors import UsageError
from gsbcli.log import warn
from gsbcli.pl.maps import apart, arm_title, write_over
from gsbcli.pl.palette import Palette
from gsbcli.pl.panels import PAGE_WIDTH, Panels, Target, inches_of
from gsbcli.pl.sources import Source, colours_of, counts_by_time, documented, open_data, open_result
from gsbcli.pl.style import em_inches, styled, text_inches, two_lines
from gsbcli.pl.tables import Table, by_condition, is_table, read_table

MOST_INTERVALS = 60
COLUMNS = ("start", "end", "from_label", "to_label", "probability", "n_cells")
_LEAST_RIBBON, _GAP = 0.002, 0.025  # shares of a snapshot


@documented
def transitions(
    fates: Source | Table, *, data: Source | None = None, condition: str | None = None, ax: Target = None
) -> Figure:
    """Draw the flow between labels as one Sankey diagram through all times.

    A bar is a label's share of the cells that were observed at a time. A ribbon leaves it with the share that
    goes on to another label, and narrows where fewer such cells were seen than would arrive.

    Parameters
    ----------
    fates
        From `gsbcli.fates`, or its table of transitions, or the file of either.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.transitions(fates, data=cells).savefig("transitions.pdf")
    """
    if is_table(fates):
        table, cells = read_table(fates, COLUMNS, "transitions"), open_data(data)
        names, colours = table["to_label"].unique().tolist(), colours_of(None, cells)
        ends = {}
    else:
        result = open_result(fates, "fates")
        table, names, cells = result.adata.uns[keys.TRANSITIONS], result.fate_names, open_data(data, result)
        colours, ends = colours_of(result, cells), counts_by_time(result, cells)
    arms = {arm: neighbouring(rows) for arm, rows in by_condition(table, condition).items()}
    if not arms:
        raise UsageError(
            "There are no transitions to draw: no interval has labelled cells at both of its ends."
        )
    if (most := max(steps["start"].nunique() for steps in arms.values())) > MOST_INTERVALS:
        warn(f"The diagram shows the first {MOST_INTERVALS} of {most} intervals.")
    shares = pd.concat(arms.values()).groupby("to_label")["share"].sum().to_dict()
    with styled(ax):
        return draw_transitions(arms, ends, Palette(names, shares, colours), ax)


def neighbouring(table: pd.DataFrame) -> pd.DataFrame:
    """The rows from each time to the next, with the `share` of the starting snapshot that each stands for."""
    length = (table["end"] - table["start"]).abs()
    steps = table[length == length.groupby(table["start"]).transform("min")].astype(
        {"from_label": str, "to_label": str}
    )
    cells = steps["probability"] * steps["n_cells"]
    return steps.assign(share=cells / cells.groupby(steps["start"]).transform("sum"))


@dataclass(frozen=True)
class _Sankey:
    times: list[float]
    flows: np.ndarray  # (intervals, label at the start, label at the end), in the order of the times
    is_backward: bool
    counts: np.ndarray  # (times, labels): the observed cells; NaN where they are not known

    @cached_property
    def sides(self) -> np.ndarray:
        """(2, intervals, earlier label, later label): the ribbons' widths at their left and right ends."""
        reached = (self.heights[:-1] if self.is_backward else self.heights[1:])[:, None]
        narrowed = self.flows * np.minimum(1, reached / self.flows.sum(axis=1, keepdims=True).clip(min=1e-12))
        both = np.stack([self.flows, narrowed])
        return both[::-1].swapaxes(2, 3) if self.is_backward else both

    @cached_property
    def heights(self) -> np.ndarray:
        """(times, labels): the observed shares. Where no cells were counted, what the ribbons bring."""
        brought = np.insert(self.flows.sum(axis=1), len(self.flows) * self.is_backward, 0, axis=0)
        shares = self.counts / np.nansum(self.counts, axis=1, keepdims=True).clip(min=1)
        return np.where(np.isnan(shares), brought, shares)

    @cached_property
    def tops(self) -> np.ndarray:
        gaps = min(_GAP, 0.3 / (self.heights > 0).sum(axis=1).max()) * (self.heights > 0)
        spans = self.heights + gaps
        return np.asarray(spans.cumsum(axis=1) - spans + (gaps.max() - spans.sum(axis=1, keepdims=True)) / 2)

    def in_order(self, order: list[int]) -> "_Sankey":
        return replace(self, flows=self.flows[:, order][:, :, order], counts=self.counts[:, order])


def draw_transitions(
    arms: Mapping[Condition, pd.DataFrame],
    observed: Mapping[Condition, pd.DataFrame],
    palette: Palette,
    ax: Target = None,
) -> Figure:
    """`observed` counts the cells of each time (row) and label. The steps tell that only of their starts."""
    every = pd.concat(arms.values())
    every = every[every["share"] >= min(_LEAST_RIBBON, every["share"].max())]
    counted = [name for arm in arms if arm in observed for name in observed[arm]]
    named, rest = palette.shown([*every["from_label"], *every["to_label"], *counted])
    texts, colours = map(np.array, zip(*palette.entries([*named, *rest]), strict=True))
    diagrams = {arm: _sankey(steps, observed.get(arm), named, len(texts)) for arm, steps in arms.items()}
    order = _order(np.sum([one.flows.sum(axis=0) for one in diagrams.values()], axis=0))
    diagrams = {arm: one.in_order(order) for arm, one in diagrams.items()}
    texts, colours = texts[order].tolist(), colours[order].tolist()

    def room(column: int) -> float:
        shown = [text for one in diagrams.values() for text in _end_names(one, texts, column).values()]
        return 0.1 + max(map(text_inches, shown), default=0)

    # In a narrow axes, the first names stand on their own ribbons.
    inside = isinstance(ax, Axes) and room(0) + room(-1) > 0.3 * inches_of(ax)[0]
    left, right = 0.12 if inside else room(0) + 0.1, room(-1)
    longest = max(len(one.flows) for one in diagrams.values())
    width = max(2.0, min(1.5 * longest, PAGE_WIDTH - left - right - 0.12))
    height = max(3.0, 0.17 * max((one.heights > 0).sum(axis=1).max() for one in diagrams.values()))
    columns = max(1, int(PAGE_WIDTH / (left + width + right)))
    panels = Panels(len(arms), ax, (width, height), columns, left=left, gaps=(left + right, 0.85))
    panels.widen(room(-1))
    for axes, (arm, diagram) in zip(panels.axes, diagrams.items(), strict=True):
        _draw(axes, diagram, colours)
        _name_bars(axes, diagram, texts, inside)
        axes.set_title(arm_title(arm))
    panels.label("time")
    return panels.figure


def _sankey(steps: pd.DataFrame, observed: pd.DataFrame | None, named: list[str], count: int) -> _Sankey:
    """Labels without a name share the last of the `count` places."""

    def places(labels: Any) -> np.ndarray:
        found = pd.Index(named).get_indexer(labels)
        return np.where(found < 0, len(named), found)

    times = sorted({*steps["start"], *steps["end"]})[: MOST_INTERVALS + 1]
    is_backward = bool((steps["end"] < steps["start"]).any())
    steps = steps[steps["start"].isin(times) & steps["end"].isin(times)]
    start, sources = np.searchsorted(times, steps["start"]), places(steps["from_label"])
    flows = np.zeros((len(times) - 1, count + 1, count + 1))
    np.add.at(flows, (start - is_backward, sources, places(steps["to_label"])), steps["share"].to_numpy())
    flows = flows[:, :count, :count]

    counts, once = np.zeros((len(times), count + 1)), ~steps.duplicated(["start", "from_label"]).to_numpy()
    np.add.at(counts, (start[once], sources[once]), steps["n_cells"].to_numpy()[once])
    for at in np.setdiff1d(range(len(times)), start):
        if observed is not None and times[at] in observed.index:
            np.add.at(counts[at], places(observed.columns), observed.loc[times[at]].to_numpy())
        else:
            counts[at] = np.nan
    if keys.DYING in named:
        counts[:, named.index(keys.DYING)] = np.nan
    flows = np.where(flows >= min(_LEAST_RIBBON, flows.max()), flows, 0)
    return _Sankey(times, flows, is_backward, counts[:, :count])


def _order(flow: np.ndarray) -> list[int]:
    """Labels from top to bottom, so that those which exchange cells are close and few ribbons cross."""
    links = flow + flow.T

    order = np.arange(len(flow))
    for _ in range(4):
        for label in range(len(flow)):
            others = order[order != label]
            orders = np.array([np.insert(others, at, label) for at in range(len(flow))])
            places = orders.argsort(axis=1)
            lengths = (links * np.abs(places[:, :, None] - places[:, None])).sum(axis=(1, 2))
            if lengths.min() < lengths[order.tolist().index(label)] - 1e-9:
                order = orders[lengths.argmin()]
    return [*order]


def _half_bar(axes: Axes, diagram: _Sankey) -> float:
    """In intervals."""
    return float(min(0.6 * em_inches() * len(diagram.flows) / inches_of(axes)[0], 0.25) / 2)


def _draw(axes: Axes, diagram: _Sankey, colours: list[str]) -> None:
    last, half, reach = len(diagram.flows), _half_bar(axes, diagram), -1.03 * diagram.tops.min()
    axes.set(xlim=(-half, last + half), ylim=(reach, -reach), yticks=[])
    uncounted = np.isnan(diagram.counts).all(axis=1)
    ticks = [
        f"{time:g}" + "\nexpected" * bool(own) for time, own in zip(diagram.times, uncounted, strict=True)
    ]
    axes.set_xticks(range(last + 1), ticks)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)

    along = np.linspace(0, 1, 20)
    bend, ribbons, targets = along**2 * (3 - 2 * along), [], []
    for at, (left, right) in enumerate(zip(*diagram.sides, strict=True)):
        leaving = diagram.tops[at, :, None] + left.cumsum(axis=1) - left
        arriving = diagram.tops[at + 1] + right.cumsum(axis=0) - right
        x = at + half + along * (1 - 2 * half)
        for pair in zip(*np.nonzero(left + right), strict=True):
            top, width = (
                a[pair] + (b[pair] - a[pair]) * bend for a, b in ((leaving, arriving), (left, right))
            )
            ribbons.append(np.column_stack([np.r_[x, x[::-1]], np.r_[top, (top + width)[::-1]]]))
            targets.append(colours[pair[1]])
    axes.add_collection(
        PolyCollection(ribbons, facecolors=targets, alpha=0.42, linewidths=0, rasterized=len(ribbons) > 300)
    )
    columns, labels = np.nonzero(diagram.heights)
    bars = [
        [(at - half, top), (at + half, top), (at + half, top + height), (at - half, top + height)]
        for at, top, height in zip(
            columns, diagram.tops[columns, labels], diagram.heights[columns, labels], strict=True
        )
    ]
    # Bars that were not counted are hollow.
    edges = [colours[label] for label in labels]
    faces = np.where(uncounted[columns], "white", edges).tolist()
    axes.add_collection(
        PolyCollection(
            bars, facecolors=faces, edgecolors=edges, linewidths=0.7 * uncounted[columns], clip_on=False
        )
    )


def _end_names(diagram: _Sankey, texts: list[str], column: int) -> dict[int, str]:
    """Of the bars at the first or the last time. The last also give their cells."""
    counts = diagram.counts[column] if column else np.full(len(texts), np.nan)
    return {
        int(label): texts[label] + ("" if np.isnan(counts[label]) else f" ({counts[label]:,.0f})")
        for label in np.flatnonzero(diagram.heights[column])
    }


def _name_bars(axes: Axes, diagram: _Sankey, texts: list[str], first_inside: bool) -> None:
    """Beside the first and the last time. A label that is small at both is named at its largest bar."""
    middles, last, size = diagram.tops + diagram.heights / 2, len(diagram.flows), inches_of(axes)
    inch, (low, high) = last / size[0], sorted(axes.get_ylim())  # an inch is this many intervals
    offset, line = _half_bar(axes, diagram) + 0.04 * inch, 1.2 * em_inches() * (high - low) / size[1]
    taken: list[tuple[float, float, float]] = []
    for column, x, side in ((0, -offset, "right"), (last, last + offset, "left")):
        names = _end_names(diagram, texts, column)
        own_line = min(line, (high - low) / max(1, len(names)))
        places = apart(middles[column, list(names)], own_line, (low + own_line / 2, high))
        for (label, text), y in zip(names.items(), places, strict=True):
            points = 72 * em_inches() * own_line / line
            if first_inside and not column:
                is_tall = diagram.heights[0, label] > 2.5 * line
                lines = two_lines(text) if is_tall and text_inches(text) * inch > 2 else text
                write_over(axes, offset, y, lines, ha="left", size=points)
                taken.append((offset, y, text_inches(lines) * inch))
            else:
                axes.text(x, y, text, ha=side, va="center", size=points)
    at_ends = diagram.heights[[0, -1]].max(axis=0)
    for label in np.flatnonzero(at_ends < diagram.heights.max(axis=0) / 4).tolist():
        width = text_inches(texts[label]) * inch
        free = [
            (x, middles[column, label])
            for column in np.argsort(-diagram.heights[:, label], kind="stable")
            for x in (column + offset, column - offset - width)
            if diagram.heights[column, label]
            and 0 < x < last - width
            and all(abs(middles[column, label] - v) > line or x > u + w or u > x + width for u, v, w in taken)
        ]
        if free or not at_ends[label]:
            column = int(diagram.heights[:, label].argmax())
            x, y = free[0] if free else (column + offset, middles[column, label])
            taken.append((x, y, width))
            write_over(axes, x, y, texts[label], ha="left")

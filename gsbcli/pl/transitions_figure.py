"""Which labels turn into which, as one Sankey diagram through all times."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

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
from gsbcli.pl.panels import Panels, Target
from gsbcli.pl.sources import Source, colours_of, documented, open_data, open_result
from gsbcli.pl.style import styled, text_inches
from gsbcli.pl.tables import Table, by_condition, is_table, read_table

MOST_INTERVALS = 60
COLUMNS = ("start", "end", "from_label", "to_label", "probability", "n_cells")
_LEAST_RIBBON, _GAP, _BAR = 0.002, 0.025, 0.09  # shares of a snapshot; and inches
_LINE = 0.15  # inches that a name takes


@documented
def transitions(
    fates: Source | Table, *, data: Source | None = None, condition: str | None = None, ax: Target = None
) -> Figure:
    """Draw the flow between labels as one Sankey diagram through all times.

    A ribbon's width is the share of a snapshot's cells that go from one label to another by the next time.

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
        table = read_table(fates, COLUMNS, "transitions")
        names, colours = table["to_label"].unique().tolist(), colours_of(None, open_data(data))
    else:
        result = open_result(fates, "fates")
        table, names = result.adata.uns[keys.TRANSITIONS], result.fate_names
        colours = colours_of(result, open_data(data, result))
    arms = {arm: neighbouring(rows) for arm, rows in by_condition(table, condition).items()}
    if not arms:
        raise UsageError(
            "There are no transitions to draw: no interval has labelled cells at both of its ends."
        )
    if (most := max(steps["start"].nunique() for steps in arms.values())) > MOST_INTERVALS:
        warn(f"The diagram shows the first {MOST_INTERVALS} of {most} intervals.")
    shares = pd.concat(arms.values()).groupby("to_label")["share"].sum().to_dict()
    with styled(ax):
        return draw_transitions(arms, Palette(names, shares, colours), ax)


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
    flows: np.ndarray  # (intervals, earlier label, later label)
    heights: np.ndarray  # (times, labels)
    tops: np.ndarray


def draw_transitions(arms: Mapping[Condition, pd.DataFrame], palette: Palette, ax: Target = None) -> Figure:
    every = pd.concat(arms.values())
    every = every[every["share"] >= min(_LEAST_RIBBON, every["share"].max())]
    named, rest = palette.shown([*every["from_label"], *every["to_label"]])
    texts, colours = map(np.array, zip(*palette.entries([*named, *rest]), strict=True))
    flows = {arm: _flows(steps, named, len(texts)) for arm, steps in arms.items()}
    order = _order(np.sum([flow.sum(axis=0) for _, flow in flows.values()], axis=0))
    diagrams = {arm: _lay_out(times, flow[:, order][:, :, order]) for arm, (times, flow) in flows.items()}
    texts, colours = texts[order].tolist(), colours[order].tolist()

    def room(column: int) -> float:
        shown = [
            text
            for one in diagrams.values()
            for text, height in zip(texts, one.heights[column], strict=True)
            if height
        ]
        return 0.2 + max(map(text_inches, shown), default=0)

    margins = room(0), room(-1)
    width = sum(margins) + float(np.clip(1.7 * max(len(one.flows) for one in diagrams.values()), 2.6, 7))
    height = max(3.4, 0.22 * max((one.heights > 0).sum(axis=1).max() for one in diagrams.values()))
    panels = Panels(len(arms), ax, (width, height), max(1, int(11 / width)), left=0.12)
    for axes, (arm, diagram) in zip(panels.axes, diagrams.items(), strict=True):
        _draw(axes, diagram, texts, colours, margins)
        axes.set_title(arm_title(arm))
    panels.label("time")
    return panels.figure


def _flows(steps: pd.DataFrame, named: list[str], count: int) -> tuple[list[float], np.ndarray]:
    """The times, and the flow from each to the next, forward in time. Labels without a name are the last."""
    times = sorted({*steps["start"], *steps["end"]})[: MOST_INTERVALS + 1]
    interval = np.searchsorted(times, steps[["start", "end"]].min(axis=1))
    ends = [pd.Index(named).get_indexer(steps[column]) for column in ("from_label", "to_label")]
    earlier, later = ends[:: -1 if (steps["end"] < steps["start"]).any() else 1]
    flows, kept = np.zeros((len(times) - 1, count + 1, count + 1)), interval < len(times) - 1
    rest = len(named)
    np.add.at(
        flows,
        (interval[kept], *(np.where(e < 0, rest, e)[kept] for e in (earlier, later))),
        steps["share"].to_numpy()[kept],
    )
    flows = flows[:, :count, :count]
    return times, np.where(flows >= min(_LEAST_RIBBON, flows.max()), flows, 0)


def _order(flow: np.ndarray) -> list[int]:
    """Labels from top to bottom, so that those which exchange cells are close and few ribbons cross."""
    links = flow + flow.T

    def length(order: list[int]) -> float:
        places = np.argsort(order)
        return float((links * np.abs(places[:, None] - places)).sum())

    order = list(range(len(flow)))
    for _ in range(4):
        for source, target in permutations(range(len(order)), 2):
            moved = order.copy()
            moved.insert(target, moved.pop(source))
            order = moved if length(moved) < length(order) - 1e-9 else order
    return order


def _lay_out(times: list[float], flows: np.ndarray) -> _Sankey:
    """A bar holds what leaves it and what arrives. These differ where labels grow or are sampled unevenly."""
    none = np.zeros((1, flows.shape[1]))
    heights = np.maximum(np.vstack([flows.sum(axis=2), none]), np.vstack([none, flows.sum(axis=1)]))
    spans = heights + _GAP * (heights > 0)
    return _Sankey(
        times, flows, heights, spans.cumsum(axis=1) - spans - (spans.sum(axis=1, keepdims=True) - _GAP) / 2
    )


def _draw(
    axes: Axes, diagram: _Sankey, texts: list[str], colours: list[str], margins: tuple[float, float]
) -> None:
    last, inches = len(diagram.flows), np.array([axes.bbox.width, axes.bbox.height]) / axes.figure.dpi
    inch = last / max(inches[0] - sum(margins), inches[0] / 3)  # in intervals
    half, reach = min(_BAR * inch, 0.25) / 2, -1.03 * diagram.tops.min()
    axes.set(xlim=(-margins[0] * inch, last + margins[1] * inch), ylim=(reach, -reach), yticks=[])
    ticks = range(0, last + 1, max(1, int(np.ceil(0.45 * inch))))
    axes.set_xticks(ticks, [f"{diagram.times[at]:g}" for at in ticks])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)

    along = np.linspace(0, 1, 20)
    bend, ribbons, targets = along**2 * (3 - 2 * along), [], []
    for at, flow in enumerate(diagram.flows):
        leaving = diagram.tops[at, :, None] + flow.cumsum(axis=1) - flow
        arriving = diagram.tops[at + 1] + flow.cumsum(axis=0) - flow
        x = at + half + along * (1 - 2 * half)
        for source, target in zip(*np.nonzero(flow), strict=True):
            top = leaving[source, target] + (arriving[source, target] - leaving[source, target]) * bend
            ribbons.append(np.column_stack([np.r_[x, x[::-1]], np.r_[top, top[::-1] + flow[source, target]]]))
            targets.append(colours[target])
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
    axes.add_collection(PolyCollection(bars, facecolors=[colours[label] for label in labels], linewidths=0))
    _name_bars(axes, diagram, texts, half + 0.05 * inch, inch, _LINE * 2 * reach / inches[1])


def _name_bars(
    axes: Axes, diagram: _Sankey, texts: list[str], offset: float, inch: float, line: float
) -> None:
    """Beside the first and the last time. A label that is small at both is named at its largest bar."""
    middles, last = diagram.tops + diagram.heights / 2, len(diagram.flows)
    for column, x, side in ((0, -offset, "right"), (last, last + offset, "left")):
        labels = np.flatnonzero(diagram.heights[column])
        for label, y in zip(labels, apart(middles[column, labels], line, (-np.inf, np.inf)), strict=True):
            axes.text(x, y, texts[label], ha=side, va="center")
    taken: list[tuple[float, float, float]] = []
    for label in np.flatnonzero(diagram.heights[[0, -1]].max(axis=0) < diagram.heights.max(axis=0) / 4):
        width = text_inches(texts[label]) * inch
        places = [
            (
                column + offset if column + offset + width < last else column - offset - width,
                middles[column, label],
            )
            for column in np.argsort(-diagram.heights[:, label], kind="stable")
            if 0 < column < last and diagram.heights[column, label]
        ]
        free = [
            (x, y)
            for x, y in places
            if all(abs(y - v) > line or x > u + w or u > x + width for u, v, w in taken)
        ]
        x, y = (free or places)[0]
        taken.append((x, y, width))
        write_over(axes, x, y, texts[label], ha="left")

"""Which labels turn into which, interval by interval."""

from string import ascii_uppercase

import anndata as ad
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gsbcli.data import keys
from gsbcli.pl.style import Group, add_legend, panels, short
from gsbcli.report.parts import Section, picture, table

_MOST_INTERVALS = 8
_BAR, _GAP = 0.05, 0.025
_LEAST_RIBBON, _LEAST_LISTED = 0.002, 0.01


def transitions_section(fates: ad.AnnData, names: list[str], groups: list[Group]) -> Section:
    section, steps = Section("transitions", "Transitions"), fates.uns[keys.TRANSITIONS]
    if not len(steps):
        section.absent = "No interval has labelled cells at both of its ends."
        return section
    steps = steps.astype({"from_label": str, "to_label": str}).assign(
        cells=steps["probability"] * steps["n_cells"]
    )
    backward = bool((steps["end"] < steps["start"]).any())
    section.lead = (
        f"Where the cells of each label {'came from' if backward else 'go'}, one interval at a time."
    )
    intervals = list(steps.groupby(["start", "end"]))[:: -1 if backward else 1]
    caption = (
        "Each interval starts from the observed cells, on its left. A ribbon's width is the share of them "
        "that reach the label on its right."
    )
    if len(intervals) > _MOST_INTERVALS:
        caption += f" These are the first {_MOST_INTERVALS} of {len(intervals)} intervals."
    group_of = {names[code]: at for at, group in enumerate(groups) for code in group.codes if code >= 0}
    flows = {span: _flows(rows, group_of, len(groups)) for span, rows in intervals[:_MOST_INTERVALS]}
    section.pictures.append(picture("transitions", _ribbons(flows, groups), caption))
    rows = [
        (
            f"{row.start:g} to {row.end:g}",
            short(row.from_label, 60),
            short(row.to_label, 60),
            row.probability,
            row.n_cells,
        )
        for row in steps[steps["probability"] >= _LEAST_LISTED].itertuples()
    ]
    columns = ("interval", "from", "to", "probability", "starting cells")
    section.tables.append(table(f"Transitions of {_LEAST_LISTED:.0%} or more", columns, rows))
    return section


def _flows(steps: pd.DataFrame, group_of: dict[str, int], n_groups: int) -> np.ndarray:
    """(from, to), summing to 1."""
    flows = np.zeros((n_groups, n_groups))
    ends = tuple(steps[column].map(group_of).to_numpy(int) for column in ("from_label", "to_label"))
    np.add.at(flows, ends, steps["cells"].to_numpy())
    return flows / flows.sum()


def _ribbons(flows: dict[tuple[float, float], np.ndarray], groups: list[Group]) -> Figure:
    figure, grid = panels(len(flows), 4, 3.0)
    for axes, (span, flow) in zip(grid, flows.items(), strict=True):
        left, right = _bars(axes, flow.sum(axis=1), 0, groups), _bars(axes, flow.sum(axis=0), 1, groups)
        along = np.linspace(0, 1, 24)
        bend = along**2 * (3 - 2 * along)
        for (source, target), share in np.ndenumerate(flow):
            if share >= _LEAST_RIBBON:
                top = left[source] + (right[target] - left[source]) * bend
                colour, many = groups[target].colour, flow.size > 36
                axes.fill_between(along, top, top + share, color=colour, alpha=0.4, lw=0, rasterized=many)
            left[source] += share
            right[target] += share
        axes.set_xticks([0, 1], [f"time {time:g}" for time in span])
        axes.set(yticks=[], xlim=(-0.22, 1.22))
        axes.invert_yaxis()
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    used = np.flatnonzero(sum(flow.sum(axis=0) + flow.sum(axis=1) for flow in flows.values()))
    add_legend(
        figure,
        [Patch(color=groups[at].colour) for at in used],
        [f"{ascii_uppercase[at]}: {groups[at].name}" for at in used],
    )
    return figure


def _bars(axes: Axes, shares: np.ndarray, side: int, groups: list[Group]) -> np.ndarray:
    """Draw one end, lettered so that colour is not the only cue. Returns where each bar starts."""
    gaps = _GAP * (shares >= _LEAST_RIBBON)
    tops = np.cumsum(shares + gaps) - shares - gaps - gaps.sum() / 2
    outward = 1 if side else -1
    for at in np.flatnonzero(shares >= _LEAST_RIBBON):
        axes.bar(side, shares[at], outward * _BAR, tops[at], align="edge", color=groups[at].colour)
        if shares[at] > _GAP / 2:
            middle = tops[at] + shares[at] / 2
            axes.text(
                side + outward * 2.2 * _BAR, middle, ascii_uppercase[at], ha="center", va="center", size=8
            )
    return tops

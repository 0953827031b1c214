"""The lineage graph, as a tree along the time axis."""

from collections.abc import Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path as Curve
from matplotlib.transforms import ScaledTranslation

from gsbcli.data import keys
from gsbcli.data.details import details_in
from gsbcli.data.lineage import FIRM_SUPPORT, edges_in
from gsbcli.errors import UsageError, listing
from gsbcli.io.artifacts.text_files import read_artifact
from gsbcli.pl.palette import Palette, users_colours
from gsbcli.pl.panels import PAGE_WIDTH, Panels, Target
from gsbcli.pl.sources import Source, cells_in_folder, documented, in_folder, open_data
from gsbcli.pl.style import FAINT, INK, SOFT, percent, short, spaced, styled, text_inches

Edge = Mapping[str, Any]
_ROW, _LEAST_ROW = 0.42, 0.15  # inches
_BAND = 0.42  # half the height of the widest band, in rows
_MOST_TICKS = 10
_DOUBTFUL = (0, (3, 2))


@documented
def lineage(
    lineage: Mapping[str, Any] | str | PathLike[str], *, data: Source | None = None, ax: Target = None
) -> Figure:
    """Draw which label turns into which, as a tree along the time axis.

    A band's height is the label's share of each snapshot. An arrow runs from the start of a conversion to
    when half of it is done. It is dashed, and shows its support, where that is low. Terminal labels are bold.

    Parameters
    ----------
    lineage
        From `gsbcli.lineage`, or its YAML file, which you may have edited, or a run's folder.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.lineage(gsbcli.lineage(cells), data=cells).savefig("lineage.pdf")
    """
    if isinstance(lineage, str | PathLike):
        data = cells_in_folder(lineage) if data is None else data
        lineage = read_artifact(Path(in_folder(lineage, "lineage")), ("lineage",))
    if not isinstance(lineage, Mapping) or not {"edges", "times", "n_cells"} <= set(lineage):
        raise UsageError("Expected the result of `gsbcli.lineage`, or the path of its YAML file.")
    details, cells = details_in(lineage.get(keys.RECORD, {})), open_data(data)
    colours = users_colours([cells and cells.adata], [details.label_key])
    with styled(ax):
        return draw_lineage(checked_lineage(lineage), colours, details.time_key, ax)


def draw_lineage(
    content: Mapping[str, Any],
    colours: Mapping[str, str],
    time_key: str | None = None,
    ax: Target = None,
    room: tuple[float, float] = (PAGE_WIDTH, 7.0),
) -> Figure:
    """A new figure keeps within `room`, in inches, unless its labels are too many for that height."""
    names, times = list(map(str, content["n_cells"])), np.array(content["times"], float)
    counts = np.array(list(content["n_cells"].values()), float)
    shares = dict(zip(names, counts / counts.sum(axis=0), strict=True))
    edges, orphans = content["edges"], content["no_sampled_ancestor"]
    rows = {name: row for row, name in enumerate(_tree_order(edges, shares))}
    palette = Palette(names, {name: float(own.sum()) for name, own in shares.items()}, colours)
    right = 0.1 + 1.1 * max(text_inches(short(name, 36)) for name in rows)
    row_inches = float(np.clip((room[1] - 1.1) / len(rows), _LEAST_ROW, _ROW))
    size = max(min(0.75 * len(times), room[0] - right - 0.4), 3.4), row_inches * (len(rows) + 0.2)
    panels = Panels(1, ax, size, left=0.25, below=0.95, above=0.1)
    axes, widest = panels.axes[0], max(own.max() for own in shares.values())
    parents = {edge["from"] for edge in edges}
    for name, row in rows.items():
        _draw_band(axes, times, shares[name] / widest, row, palette[name])
        if name in orphans:
            appears = times[max(0, np.flatnonzero(shares[name])[0] - 1)]
            axes.plot(appears, row, **_open_circle(), clip_on=False, zorder=4)
    for edge in edges:
        _draw_arrow(axes, edge, rows, times, shares[edge["to"]])

    ticks, margin = spaced(list(times), _MOST_TICKS), 0.02 * np.ptp(times)
    axes.set(xlim=(times[0] - margin, times[-1] + margin), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xticks(ticks, [f"{time:g}" for time in ticks])
    axes.set_xlabel(short(time_key) if time_key and time_key != keys.TIME else "time")
    axes.set_yticks(list(rows.values()), [short(name, 36) for name in rows])
    axes.tick_params(axis="y", length=0, labelleft=False, labelright=True)
    for text, name in zip(axes.get_yticklabels(), rows, strict=True):
        text.set_fontweight("normal" if name in parents else "bold")
    axes.spines["left"].set_visible(False)
    axes.grid(color=FAINT, linewidth=0.5)
    axes.set_axisbelow(True)
    panels.widen(right)
    _draw_key(axes, edges, bool(orphans), widest)
    return panels.figure


def checked_lineage(content: Mapping[str, Any]) -> dict[str, Any]:
    """The file may have been edited. Its edges become mappings that name labels, as text."""
    if not {"edges", "times", "n_cells"} <= set(content):
        raise UsageError("A lineage needs its `edges`, `times` and `n_cells` to be drawn.")
    try:
        pairs = edges_in(content)
    except ValueError as error:
        raise UsageError(f"This is not a lineage: {error}.") from error
    names = list(map(str, content["n_cells"]))
    if unknown := sorted({name for pair in pairs for name in pair} - set(names)):
        raise UsageError(
            f"The lineage's edges name {listing(unknown)}, but its labels are {listing(names, 30)}."
        )
    edges = [
        {
            key: value
            for key, value in (edge.items() if isinstance(edge, Mapping) else ())
            if isinstance(value, Real)
        }
        | {"from": parent, "to": child}
        for edge, (parent, child) in zip(content["edges"] or [], pairs, strict=True)
    ]
    orphans = set(map(str, content.get("no_sampled_ancestor") or [])) - {child for _, child in pairs}
    return dict(content) | {
        "edges": edges,
        "no_sampled_ancestor": [name for name in names if name in orphans],
    }


def _tree_order(edges: Sequence[Edge], shares: Mapping[str, np.ndarray]) -> list[str]:
    """Each parent stands among its children, with the largest branches outermost, so few arrows cross."""
    placed: set[str] = set()

    def branch(name: str) -> list[str]:
        placed.add(name)
        own = [
            child
            for child in dict.fromkeys(e["to"] for e in edges if e["from"] == name)
            if child not in placed
        ]
        placed.update(own)
        branches = sorted(map(branch, own), key=len)
        above, below = branches[1::2][::-1], branches[::2]
        return [
            *(one for part in above for one in part[::-1]),
            name,
            *(one for part in below for one in part),
        ]

    parents, children = ({edge[end] for edge in edges} for end in ("from", "to"))
    roots_first = sorted(
        shares, key=lambda name: (name in children, name not in parents, (shares[name] > 0).argmax())
    )
    return [one for name in roots_first if name not in placed for one in branch(name)]


def _draw_band(axes: Axes, times: np.ndarray, heights: np.ndarray, row: int, colour: str) -> None:
    from scipy.interpolate import PchipInterpolator

    seen = np.flatnonzero(heights)
    grid = np.linspace(times[max(seen[0] - 1, 0)], times[min(seen[-1] + 1, len(times) - 1)], 200)
    half = _BAND * PchipInterpolator(times, heights)(grid)
    axes.fill_between(grid, row - half, row + half, color=colour, linewidth=0.6, zorder=2)


def _draw_arrow(
    axes: Axes, edge: Edge, rows: Mapping[str, int], times: np.ndarray, child: np.ndarray
) -> None:
    """An edge that the user added has no times, and is drawn where its child rises most."""
    rise = int(np.diff(child).argmax())
    start, end = edge.get("start", times[rise]), edge.get("halfway", times[rise + 1])
    top, bottom, middle = rows[edge["from"]], rows[edge["to"]], (start + end) / 2
    points = [(start, top), (middle, top), (middle, bottom), (end, bottom)]
    axes.add_patch(
        FancyArrowPatch(
            path=Curve(points, [Curve.MOVETO, *[Curve.CURVE4] * 3]),
            arrowstyle="-|>",
            mutation_scale=8,
            color=INK,
            linewidth=0.9,
            linestyle=_DOUBTFUL if _is_doubtful(edge) else "-",
            zorder=3,
        )
    )
    if _is_doubtful(edge):
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        place: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4}
        axes.text(
            middle,
            (top + bottom) / 2,
            f"{edge['support']:.0%}",
            size="x-small",
            color=SOFT,
            bbox=box,
            **place,
        )


def _is_doubtful(edge: Edge) -> bool:
    return bool(edge.get("support", 1) < FIRM_SUPPORT)


def _open_circle() -> dict[str, Any]:
    return {"marker": "o", "markersize": 5, "color": INK, "markerfacecolor": "white", "linestyle": ""}


def _draw_key(axes: Axes, edges: Sequence[Edge], has_orphans: bool, widest: float) -> None:
    entries = {}
    if any(map(_is_doubtful, edges)):
        entries["doubtful, with its support"] = Line2D([], [], color=INK, linewidth=0.9, linestyle=_DOUBTFUL)
    if has_orphans:
        entries["no sampled ancestor"] = Line2D([], [], **_open_circle())
    note = f"The widest band is {percent(widest)} of a snapshot. Terminal labels are bold."
    axes.annotate(
        note, (0, 0), (0, -42), "axes fraction", "offset points", size="small", color=SOFT, va="center"
    )
    if entries:
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (0, 0),
            "borderaxespad": 0,
            "ncols": 2,
        }
        key = axes.legend(
            entries.values(), entries, frameon=False, fontsize="small", labelcolor=SOFT, **place
        )
        key.set_bbox_to_anchor(
            (0, 0), axes.transAxes + ScaledTranslation(0, -48 / 72, axes.figure.dpi_scale_trans)
        )

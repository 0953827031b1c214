"""The look that figures share. Colours suit colour-blind readers, and users' text is never read as markup."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

Item = TypeVar("Item")

# Okabe and Ito's colours, with Tol's indigo in place of a yellow that is lost on white.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#000000")
MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*")
BLUE, VERMILION = COLOURS[0], COLOURS[5]
INK, GREY, FAINT = "#1C2733", "#9AA3AD", "#E4E7EB"
WIDTH = 10.0  # inches

_TIGHT: dict[str, Any] = {"handlelength": 1.5, "handletextpad": 0.5, "columnspacing": 1.4}
_SETTINGS: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "gsb",  # the same figure gives the same bytes
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#6B7682",
    "legend.frameon": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "xtick.color": "#4A5561",
    "ytick.color": "#4A5561",
}


@contextmanager
def styled() -> Iterator[None]:
    """Make and save figures inside this. It sets aside the user's matplotlibrc."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # an SVG's viewer brings its own fonts
        yield


def short(text: object, most: int = 28) -> str:
    """One printable line. A long name loses its middle, since related names often differ only at the end."""
    whole = str(text)
    cut = whole if len(whole) <= most else f"{whole[: most - 1 - most // 3]}…{whole[-(most // 3) :]}"
    return "".join(letter if letter.isprintable() else " " for letter in cut)


def spaced(items: Sequence[Item], most: int) -> list[Item]:
    """All items, or `most` of them evenly spread, with the first and the last."""
    return [items[at] for at in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


@dataclass(frozen=True)
class Group:
    """Labels that are drawn alike: a common one, or all the rest. Code -1 is an unlabelled cell."""

    name: str
    codes: list[int]
    colour: str
    marker: str


def label_groups(names: Sequence[str], shares: np.ndarray, unlabelled: bool) -> list[Group]:
    """The labels with the largest `shares` each get a colour and a shape."""
    if not len(names):
        return [Group("cells", [-1], BLUE, "o")]
    order = np.argsort(-shares, kind="stable").tolist()
    common, rest = sorted(order[: len(COLOURS)]), order[len(COLOURS) :]
    groups = [Group(short(names[c]), [c], *look) for c, *look in zip(common, COLOURS, MARKERS, strict=False)]
    words = [f"{len(rest)} other labels"] if len(rest) > 1 else [short(names[code]) for code in rest]
    words += ["unlabelled"] * unlabelled
    return groups + ([Group(" or ".join(words), [*rest, -1], GREY, ".")] if words else [])


def panels(count: int, columns: int, height: float, **shared: Any) -> tuple[Figure, list[Axes]]:
    """`count` axes in even rows of at most `columns`, each row `height` inches."""
    rows = -(-count // columns)
    across = -(-count // rows)
    width = min(WIDTH, 1.6 * WIDTH * across / columns)
    figure = Figure(figsize=(width, rows * height + 0.6), layout="constrained")
    grid = figure.subplots(rows, across, squeeze=False, **shared).ravel().tolist()
    for spare in range(count, len(grid)):
        grid[spare].remove()
        grid[spare - across].xaxis.set_tick_params(labelbottom=True)
    return figure, grid[:count]


def add_legend(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Above the panels. matplotlib drops a name that starts with an underscore, so the text is set later."""
    inches, room = [0.5 + 0.07 * len(name) for name in names], figure.get_figwidth()
    columns = len(names) if sum(inches) <= room else max(1, int(room / max(inches)))
    stand_ins = ["label"] * len(names)
    legend = figure.legend(handles, stand_ins, loc="outside upper center", ncols=columns, **_TIGHT)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def group_legend(figure: Figure, groups: Sequence[Group]) -> None:
    handles = [Line2D([], [], color=group.colour, marker=group.marker, linestyle="") for group in groups]
    add_legend(figure, handles, [group.name for group in groups])


def draw_points(axes: Axes, points: np.ndarray, size: float = 7, **look: Any) -> Any:
    """Points go into an SVG as an image: thousands of them would make it slow to open and to edit."""
    return axes.scatter(points[:, 0], points[:, 1], s=size, linewidths=0, rasterized=True, **look)

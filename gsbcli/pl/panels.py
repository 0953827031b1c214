"""A grid of axes, in a new figure or in the user's own."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.gridspec import GridSpec

from gsbcli.errors import UsageError
from gsbcli.pl.style import StyledFigure, text_inches

Target: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
_EDGE = 0.12  # inches
_LEGEND_LINE = 1.5  # in font sizes


def grid_shape(count: int, columns: int, even: bool) -> tuple[int, int]:
    """Rows and columns. With `even`, the rows are as equal as they can be."""
    rows = -(-count // columns)
    return rows, -(-count // rows) if even else min(count, columns)


class Panels:
    """`count` axes in rows of at most `columns`. Sizes are in inches.

    Margins are given and not measured: a layout engine draws every figure three more times.
    `left`, `below` and `above` are the room around a panel, and `gaps` that between panels, if it is less.
    """

    def __init__(
        self,
        count: int,
        ax: Target,
        size: tuple[float, float],
        columns: int = 4,
        *,
        even: bool = True,
        left: float = 0.65,
        below: float = 0.5,
        above: float = 0.32,
        gaps: tuple[float, float] | None = None,
    ) -> None:
        rows, self.columns = grid_shape(count, columns, even)
        self._is_own = ax is None
        if ax is None:
            across, down = gaps or (left, below + above)
            self._left, self._right = left, _EDGE
            self._width = self.columns * (size[0] + across) - across
            self._height = rows * (size[1] + down) - down
            whole = self._height + below + above
            self.figure: Figure = StyledFigure(figsize=(1, whole))
            self.figure.subplots_adjust(
                bottom=below / whole, top=1 - above / whole, wspace=across / size[0], hspace=down / size[1]
            )
            self.widen(0)
            grid = self.figure.add_gridspec(rows, self.columns)
            self.axes = [self.figure.add_subplot(grid[at]) for at in range(count)]
        else:
            self.axes = _users_axes(ax, count, rows, self.columns)
            self.figure = _root(self.axes[0].figure)
        for axes in self.axes:
            axes.spines[["top", "right"]].set_visible(False)

    def widen(self, inches: float) -> None:
        """Make room on the right. The user's own figure keeps its size."""
        if self._is_own:
            self._right += inches
            whole = self._left + self._width + self._right
            self.figure.set_figwidth(whole)
            self.figure.subplots_adjust(left=self._left / whole, right=1 - self._right / whole)

    def label(self, x: str = "", y: str = "") -> None:
        """Name the axes along the grid's lower and left edges."""
        for axes in self.axes[-self.columns :]:
            axes.set_xlabel(x)
        for axes in self.axes[:: self.columns]:
            axes.set_ylabel(y)

    def legend(self, handles: Sequence[Any], names: Sequence[str], title: str = "") -> None:
        """On the right of the first row."""
        if not names:
            return
        axes, em = self.axes[self.columns - 1], FontProperties().get_size_in_points() / 72
        height = self._height if self._is_own else axes.bbox.height / self.figure.dpi
        room = max(6, int(height / (_LEGEND_LINE * em)) - len(title.splitlines()))
        across = -(-len(names) // room)
        # matplotlib drops a name that starts with an underscore, so the text is set afterwards.
        legend = axes.legend(
            handles,
            ["label"] * len(names),
            title=title or None,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=across,
            frameon=False,
            alignment="left",
            borderpad=0,
            borderaxespad=0.8,
            handlelength=1.3,
            handletextpad=0.5,
            columnspacing=1,
            labelspacing=_LEGEND_LINE - 1.05,
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
        widths = [max(map(text_inches, part)) + 2.8 * em for part in np.array_split(list(names), across)]
        self.widen(max(sum(widths), text_inches(title) + em))

    def colour_bar(self, drawn: ScalarMappable, title: str) -> None:
        bar = self.axes[self.columns - 1].inset_axes((1.06, 0.15, 0.045, 0.7))
        self.figure.colorbar(drawn, cax=bar, label=title).outline.set_visible(False)
        self.widen(0.85)


def _users_axes(ax: Target, count: int, rows: int, columns: int) -> list[Axes]:
    """A single axes is divided where there are several panels, and becomes the first."""
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(one, Axes) for one in given) or len(given) not in (1, count):
        raise UsageError(f"This figure has {count} panels, so `ax=` must be one matplotlib Axes or {count}.")
    if len(given) == count:
        return given
    first = given[0]
    if place := first.get_subplotspec():
        grid = place.subgridspec(rows, columns)
    else:
        box = first.get_position()
        grid = GridSpec(rows, columns, first.figure, box.x0, box.y0, box.x1, box.y1)
    first.set_subplotspec(grid[0])
    return [first, *(first.figure.add_subplot(grid[at]) for at in range(1, count))]


def _root(figure: Any) -> Figure:
    """A subfigure cannot be saved."""
    return figure if isinstance(figure, Figure) else _root(figure.figure)

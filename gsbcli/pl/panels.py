"""A grid of axes, in a new figure or in the user's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import Locator
from matplotlib.transforms import Bbox

from gsbcli.errors import UsageError
from gsbcli.pl.style import FONT_SIZE, StyledFigure, em_inches, text_inches

Target: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
PAGE_WIDTH = 7.2  # inches: two columns of a journal
_EDGE = 0.12  # inches
_OVERHANG = 0.4  # by which ticks and titles may stand outside the user's axes, as those of any plot do
_LEGEND_LINE = 1.5  # in font sizes
_SMALL_FONTS = (6, 7)  # what journals ask for. Few sizes, so that the panels of one figure agree.


def grid_shape(count: int, columns: int, even: bool) -> tuple[int, int]:
    """Rows and columns. With `even`, the rows are as equal as they can be."""
    rows = -(-count // columns)
    return rows, -(-count // rows) if even else min(count, columns)


def inches_of(axes: Axes) -> np.ndarray:
    """The width and height that it will be drawn at."""
    locator: Any = axes.get_axes_locator()
    axes.apply_aspect(locator(axes, None) if locator else None)
    return np.array(axes.bbox.size) / axes.figure.dpi


def _room_of(axes: Axes) -> np.ndarray:
    """The inches that the user gave it."""
    return np.array(axes.get_position(original=True).size) * axes.figure.bbox.size / axes.figure.dpi


def panels_that_fit(ax: Target, least: tuple[float, float]) -> float:
    """How many panels of at least this size a single axes of the user's has room for."""
    return max(1, int(np.prod(_room_of(ax) // least))) if isinstance(ax, Axes) else np.inf


@dataclass
class _Grid:
    """Lengths are in inches."""

    rows: int
    columns: int
    gaps: np.ndarray  # between panels, across and down
    left: float
    right: float
    below: float
    above: float

    def panel_size(self, whole: np.ndarray) -> np.ndarray:
        counts = np.array([self.columns, self.rows])
        inner = whole - [self.left + self.right, self.below + self.above]
        return np.asarray(np.maximum(inner - (counts - 1) * self.gaps, 0.2 * whole) / counts)

    def whole_size(self, panel: Sequence[float]) -> np.ndarray:
        inner = (panel + self.gaps) * [self.columns, self.rows] - self.gaps
        return np.asarray(inner + np.array([self.left + self.right, self.below + self.above]))


@dataclass(frozen=True)
class _PanelLocator:
    """A panel's part of the user's axes. It is found when drawn, as their layout engine may move those."""

    frame: Axes
    grid: _Grid
    number: int

    def __call__(self, _axes: object, _renderer: object) -> Bbox:
        box, grid, figure = self.frame.get_position(original=True), self.grid, self.frame.figure
        inches = np.array(figure.bbox.size) / figure.dpi
        size, (row, column) = grid.panel_size(box.size * inches), divmod(self.number, grid.columns)
        corner = (size + grid.gaps) * [column, grid.rows - 1 - row] + [grid.left, grid.below]
        return Bbox.from_bounds(*(box.p0 + corner / inches), *(size / inches))

    def get_subplotspec(self) -> Any:  # which `tight_layout` asks for
        return self.frame.get_subplotspec()


class _ThinnedTicks(Locator):
    """Every second or third of another locator's ticks, where their texts would run together."""

    def __init__(self, every: Locator) -> None:
        self._every, self._font_size = every, matplotlib.rcParams["font.size"]

    def __call__(self) -> Any:
        axes = self.axis.axes  # type: ignore[union-attr]
        low, high = sorted(axes.get_xlim())
        ticks = np.array([tick for tick in self._every() if low <= tick <= high])
        texts = axes.xaxis.get_major_formatter().format_ticks(ticks.tolist())
        # A digit is at most 0.64 of the font size wide.
        needed = (0.64 * max(map(len, "\n".join(texts).split("\n"))) + 0.5) * self._font_size / 72
        places = ticks / (high - low) * axes.bbox.width / axes.figure.dpi
        steps = (step for step in range(1, len(ticks)) if np.diff(places[::step]).min() >= needed)
        return ticks[:: next(steps, max(1, len(ticks)))]


class Panels:
    """`count` axes in rows of at most `columns`. Sizes are in inches. Make it inside `styled`.

    Margins are given and not measured: a layout engine draws every figure three more times.
    `left`, `below` and `above` are the room around a panel, and `gaps` that between panels, if it is less.

    A single axes of the user's holds all panels, their names and their legend. The rows are chosen to suit
    its shape, unless `keep_rows`. Where there is less room than `size`, all text that follows is smaller.
    """

    def __init__(
        self,
        count: int,
        ax: Target,
        size: tuple[float, float],
        columns: int = 4,
        *,
        even: bool = True,
        keep_rows: bool = False,
        left: float = 0.65,
        below: float = 0.5,
        above: float = 0.32,
        gaps: tuple[float, float] | None = None,
    ) -> None:
        between = np.array(gaps or (left, below + above), float)
        self._grid = _Grid(*grid_shape(count, columns, even), between, left, _EDGE, below, above)
        self._size, self._is_own = size, ax is None
        if ax is None:
            self.figure: Figure = StyledFigure()
            self.widen(0)
            grid = self.figure.add_gridspec(self._grid.rows, self.columns)
            self.axes = [self.figure.add_subplot(grid[at]) for at in range(count)]
        else:
            self.axes = _users_axes(ax, count)
            self.figure = _root(self.axes[0].figure)
            if len(self.axes) == 1:
                self._divide(count, keep_rows or not even)
            else:
                _shrink_text(float((inches_of(self.axes[0]) / size).min()))
            for axes in self.axes:
                _use_font_size(axes)
        for axes in self.axes:
            axes.spines[["top", "right"]].set_visible(False)

    @property
    def columns(self) -> int:
        return self._grid.columns

    def _divide(self, count: int, keep_rows: bool) -> None:
        frame, grid, figure = self.axes[0], self._grid, self.axes[0].figure
        room = _room_of(frame)

        def scale_of(shape: tuple[int, int]) -> float:
            grid.rows, grid.columns = shape
            return float(((room + _OVERHANG) / grid.whole_size(self._size)).min())

        shapes = [grid_shape(count, columns, True) for columns in range(1, count + 1)]
        shrunk = _shrink_text(scale_of((grid.rows, grid.columns) if keep_rows else max(shapes, key=scale_of)))
        grid.gaps, grid.right = grid.gaps * shrunk, 0
        grid.left, grid.below, grid.above = (
            max(0, shrunk * margin - _OVERHANG) for margin in (grid.left, grid.below, grid.above)
        )
        place, box = frame.get_subplotspec(), frame.get_position(original=True).bounds
        self.axes += [figure.add_subplot(place) if place else figure.add_axes(box) for _ in range(1, count)]
        for number, axes in enumerate(self.axes):
            axes.set_axes_locator(_PanelLocator(frame, grid, number))
        self.widen(0)

    def widen(self, inches: float) -> None:
        """Make room on the right. The user's own figure keeps its size, so there the panels give way."""
        grid = self._grid
        grid.right += inches
        if not self._is_own:
            for axes in self.axes:
                inches_of(axes)
            return
        width, height = grid.whole_size(self._size)
        self.figure.set_size_inches(width, height)
        edges = grid.left / width, grid.below / height, 1 - grid.right / width, 1 - grid.above / height
        self.figure.subplots_adjust(*edges, *(grid.gaps / self._size))

    def label(self, x: str = "", y: str = "", *, thin_ticks: bool = True) -> None:
        """Name the axes along the grid's lower and left edges. Call it after any ticks are set."""
        for axes in self.axes[-self.columns :]:
            axes.set_xlabel(x)
        for axes in self.axes[:: self.columns]:
            axes.set_ylabel(y)
        if thin_ticks:
            self.thin_ticks()

    def thin_ticks(self) -> None:
        for axes in self.axes:
            axes.xaxis.set_major_locator(_ThinnedTicks(axes.xaxis.get_major_locator()))

    def legend(self, handles: Sequence[Any], names: Sequence[str], title: str = "") -> None:
        """On the right of the first row. In the user's axes it goes below a map, if that suits the map."""
        if not names:
            return
        axes, em, grid = self.axes[self.columns - 1], em_inches(), self._grid
        is_divided, line = axes.get_axes_locator() is not None, _LEGEND_LINE * em
        room = _room_of(axes) if is_divided else (axes.bbox.p1 - self.axes[-1].bbox.p0) / self.figure.dpi

        def width_in(columns: int) -> float:
            widths = [max(map(text_inches, part)) + 2.8 * em for part in np.array_split(list(names), columns)]
            return max(sum(widths), text_inches(title) + em)

        columns = -(-len(names) // max(6, int(room[1] / line) - len(title.splitlines())))
        right, below = width_in(columns), 0.0
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.8}
        if is_divided and grid.rows == 1:
            place |= {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        if is_divided and len(self.axes) == 1 and axes.get_aspect() == 1:
            abreast = max(n for n in range(1, len(names) + 1) if n == 1 or width_in(n) < room[0] + 2 * em)
            height, now = line * (-(-len(names) // abreast) + len(title.splitlines())) + em, inches_of(axes)
            if min(1, (room[1] - height) / now[1]) > (room[0] - right) / now[0]:
                columns, right, below = abreast, 0, height
                place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 1.8}
        # matplotlib drops a name that starts with an underscore, so the text is set afterwards.
        legend = axes.legend(
            handles,
            ["label"] * len(names),
            title=title or None,
            ncols=columns,
            frameon=False,
            alignment="left",
            fontsize="medium",
            title_fontsize="medium",
            markerscale=min(1, 72 * em / FONT_SIZE),
            borderpad=0,
            handlelength=1.3,
            handletextpad=0.5,
            columnspacing=1,
            labelspacing=_LEGEND_LINE - 1.05,
            **place,
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
        grid.below += below
        self.widen(right)

    def colour_bar(self, drawn: ScalarMappable, title: str) -> None:
        bar = self.axes[self.columns - 1].inset_axes((1.06, 0.15, 0.045, 0.7))
        self.figure.colorbar(drawn, cax=bar, label=title).outline.set_visible(False)
        _use_font_size(bar)
        self.widen(6.8 * em_inches())


def _users_axes(ax: Target, count: int) -> list[Axes]:
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(one, Axes) for one in given) or len(given) not in (1, count):
        raise UsageError(f"This figure has {count} panels, so `ax=` must be one matplotlib Axes or {count}.")
    return given


def _shrink_text(scale: float) -> float:
    """For a figure at this `scale` of its usual size. Returns the factor by which the font became smaller."""
    users, fitting = matplotlib.rcParams["font.size"], 1.15 * FONT_SIZE * scale
    size = min(users, fitting if fitting >= FONT_SIZE else _SMALL_FONTS[fitting >= 4])
    if size < users:
        matplotlib.rcParams.update({"font.size": size, "axes.titlesize": "medium", "axes.titlepad": 3})
    return float(size / users)


def _use_font_size(axes: Axes) -> None:
    """The user's axes were made under their own, and ticks are made only when drawn."""
    size = 72 * em_inches()
    for axis in (axes.xaxis, axes.yaxis):
        text = axis.get_ticklabels()[:1]
        axis.set_tick_params(labelsize=min([size, *(one.get_fontsize() for one in text)]))
        axis.label.set_fontsize(min(size, axis.label.get_fontsize()))
        if size < FONT_SIZE:
            axis.set_tick_params(length=2.5, pad=2)
            axis.labelpad = 2.5


def _root(figure: Any) -> Figure:
    """A subfigure cannot be saved."""
    return figure if isinstance(figure, Figure) else _root(figure.figure)

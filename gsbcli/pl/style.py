"""The look that figures share. Users' text is never read as markup."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, TypeVar

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.textpath import text_to_path

Item = TypeVar("Item")

BLUE, VERMILION = "#0072B2", "#D55E00"
INK, SOFT, GREY, FAINT = "#1C2733", "#566270", "#9AA3AD", "#E4E7EB"
FONT_SIZE = 9

_FONTS = ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"]
_PLAIN_TEXT: Any = {"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}
_SETTINGS: Any = {
    "svg.fonttype": "none",  # text stays editable
    "pdf.fonttype": 42,
    "svg.hashsalt": "gsb",  # the same figure gives the same bytes
    "savefig.dpi": 300,
    "font.sans-serif": _FONTS,
    "font.size": FONT_SIZE,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.edgecolor": SOFT,
    "axes.labelcolor": INK,
    "text.color": INK,
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}


@cache
def _font_family() -> list[str]:
    """A font is named, because a generic family is looked up again whenever a figure is drawn."""
    installed = set(font_manager.get_font_names())
    return list(dict.fromkeys([next(filter(installed.__contains__, _FONTS)), "sans-serif", _FONTS[-1]]))


@contextmanager
def styled(ax: object = None) -> Iterator[None]:
    """Draw inside this. It sets aside the user's rcParams for a while, unless `ax` is of their own figure."""
    own = ["default", _SETTINGS, {"font.family": _font_family()}] if ax is None else []
    with matplotlib.style.context([*own, _PLAIN_TEXT]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # an SVG's viewer brings its own fonts
        yield


class StyledFigure(Figure):
    """Saves with editable text, and shows itself in a notebook without pyplot or a backend."""

    def savefig(self, fname: Any, **options: Any) -> None:
        with styled():
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=200)
        return image.getvalue(), {"width": round(100 * self.get_figwidth())}


def em_inches() -> float:
    """The present font's size."""
    return float(matplotlib.rcParams["font.size"] / 72)


def text_inches(text: str, size: float | str = "medium") -> float:
    """The width of the longest line."""
    font = font_manager.FontProperties(size=size)
    return max(_line_points(line, font) for line in text.split("\n")) / 72


@lru_cache(maxsize=4096)
def _line_points(line: str, font: font_manager.FontProperties) -> float:
    return float(text_to_path.get_text_width_height_descent(line, font, False)[0])


def short(text: object, most: int = 28) -> str:
    """One printable line. A long name loses its middle, since related names often differ only at the end."""
    whole = str(text)
    cut = whole if len(whole) <= most else f"{whole[: most - 1 - most // 3]}…{whole[-(most // 3) :]}"
    return "".join(letter if letter.isprintable() else " " for letter in cut)


def two_lines(name: str) -> str:
    """Broken at the space, hyphen or underscore that is nearest to its middle, if it has one."""
    breaks = [at + 1 for at, letter in enumerate(name[:-1]) if letter in " _-" and at]
    at = min(breaks, key=lambda at: abs(at - len(name) / 2), default=0)
    return f"{name[:at].rstrip()}\n{name[at:]}" if at else name


def percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.001 else f"{share:.{int(0 < share < 0.01)}%}"


def spaced(items: Sequence[Item], most: int) -> list[Item]:
    """All items, or `most` of them evenly spread, with the first and the last."""
    return [items[at] for at in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]

"""What a page is made of. All text here is plain: the template escapes it."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from gsbcli.pl.style import short

# There are at most 13 figures, so these and the caps on tables keep a page under 10 MB.
_MOST_FIGURE_BYTES = 450_000
_RESOLUTIONS = (300, 220, 150, 100, 50)
_MOST_ROWS = 150


@dataclass(frozen=True)
class Picture:
    name: str  # of the file that it is saved as
    caption: str
    address: str
    inches: float


def picture(name: str, figure: Figure, caption: str) -> Picture:
    """As SVG, with the points inside at the highest resolution that fits."""
    for dpi in _RESOLUTIONS:
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=dpi, metadata={"Date": None, "Creator": None})
        if svg.tell() <= _MOST_FIGURE_BYTES:
            break
    address = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Picture(name, caption, address, figure.get_figwidth())


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: list[list[str]]
    numeric: list[bool]


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> Table:
    every = list(rows)
    if len(every) > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS} of {len(every):,} rows)"
    numeric = [not any(isinstance(row[at], str) for row in every) for at in range(len(columns))]
    return Table(title, columns, [[_cell(value) for value in row] for row in every[:_MOST_ROWS]], numeric)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return "–" if value is None else f"{value:,}" if isinstance(value, int) else short(value, 160)


@dataclass
class Section:
    """Text between backticks in `absent` is set as code, so it must never hold a user's words."""

    anchor: str
    title: str
    lead: str = ""
    warnings: list[str] = field(default_factory=list)
    viewer: dict[str, Any] | None = None
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    absent: str = ""  # what is missing, and the command that adds it

    @property
    def is_empty(self) -> bool:
        return not (self.viewer or self.pictures or self.tables)

"""What a page is made of. All text here is plain: the template escapes it."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from gsbcli.data.experiment import Condition
from gsbcli.pl.style import short

# Only the six maps come near this size, so it and the caps on tables keep a page under 10 MB.
_MOST_FIGURE_BYTES = 850_000
_RESOLUTIONS = (170, 120, 80)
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
class PageTable:
    title: str
    columns: Sequence[str]
    rows: list[list[str]]
    numeric: list[bool]


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> PageTable:
    every = list(rows)
    if len(every) > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS} of {len(every):,} rows)"
    numeric = [not any(isinstance(row[at], str) for row in every) for at in range(len(columns))]
    return PageTable(title, columns, [[_cell(value) for value in row] for row in every[:_MOST_ROWS]], numeric)


def arms_table(
    title: str, columns: Sequence[str], rows: Mapping[Condition, Iterable[Sequence[Any]]]
) -> PageTable:
    """With a first column for the condition, if there are any."""
    if None in rows:
        return table(title, columns, rows[None])
    return table(title, ("condition", *columns), [(arm, *row) for arm, own in rows.items() for row in own])


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "–" if value != value else f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return "–" if value is None else f"{value:,}" if isinstance(value, int) else short(value, 160)


def of_arm(arm: Condition, text: str) -> str:
    return text if arm is None else f"{short(arm, 60)}: {text}"


@dataclass
class PageSection:
    """Text between backticks in `absent` is set as code, so it must never hold a user's words."""

    anchor: str
    title: str
    lead: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    viewer: dict[str, Any] | None = None
    pictures: list[Picture] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)
    absent: str = ""  # what is missing, and the command that adds it

    @property
    def is_empty(self) -> bool:
        return not (self.viewer or self.pictures or self.tables)

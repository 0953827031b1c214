"""What a page is made of. All text here is plain: the template escapes it."""

import base64
import io
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gsbcli.data.experiment import Condition
from gsbcli.messages import for_page
from gsbcli.pl.style import short

NEEDS_LABELS = "This needs cell labels. Give `--label-key`, or let `gsb run` find cell states."
MISSING = 255  # among packed bytes
# Only the maps come near this size. It, the cap on tables and that on genes keep a page under 15 MB.
_MOST_FIGURE_BYTES = 600_000
_RESOLUTIONS = (170, 120, 80)
_MOST_ROWS = 150
_LEAST_Q = 1e-300  # below this, a float has lost its digits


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


def packed(values: np.ndarray) -> str:
    """Bytes as text that a browser can inflate. Most are zeros, which run-length coding packs quickly."""
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(packer.compress(values.tobytes()) + packer.flush()).decode()


def recorded(message: str) -> str:
    """A warning or note that a file keeps, with flags in place of Python's arguments."""
    return short(for_page(message), 700)


@dataclass(frozen=True)
class PageTable:
    title: str
    columns: Sequence[str]
    rows: list[list[str]]
    numeric: list[bool]
    is_open: bool


def table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], is_open: bool = False
) -> PageTable:
    every = list(rows)
    if len(every) > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS} of {len(every):,} rows)"
    else:
        title += f" ({counted(len(every), 'row')})"
    numeric = [not any(isinstance(row[at], str) for row in every) for at in range(len(columns))]
    return PageTable(
        title, columns, [[_cell(value) for value in row] for row in every[:_MOST_ROWS]], numeric, is_open
    )


def arms_table(
    title: str,
    columns: Sequence[str],
    rows: Mapping[Condition, Iterable[Sequence[Any]]],
    is_open: bool = False,
) -> PageTable:
    """With a first column for the condition, if there are any."""
    if None in rows:
        return table(title, columns, rows[None], is_open)
    return table(
        title, ("condition", *columns), [(arm, *row) for arm, own in rows.items() for row in own], is_open
    )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "–" if value != value else f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return "–" if value is None else f"{value:,}" if isinstance(value, int) else short(value, 160)


def q_text(value: float) -> str:
    return f"< {_LEAST_Q:g}" if value <= _LEAST_Q else f"{value:.2g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(items: Iterable[object], most: int = 100) -> str:
    """As in a sentence: a, b and c."""
    texts = [f"{item:g}" if isinstance(item, float) else short(item, 120) for item in items]
    texts = texts if len(texts) <= most else [*texts[:most], f"{len(texts) - most:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def of_arm(arm: Condition, text: str) -> str:
    return text if arm is None else f"{short(arm, 60)}: {text}"


@dataclass
class PageSection:
    """Text between backticks in `notes`, `warnings` and `absent` is set as code."""

    anchor: str
    title: str
    lead: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    explorer: dict[str, Any] | None = None
    paragraph: str = ""
    references: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)
    absent: str = ""  # what is missing, and the command that adds it

    @property
    def is_empty(self) -> bool:
        return not (self.explorer or self.paragraph or self.pictures or self.tables)

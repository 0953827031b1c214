"""A colour for each label: the user's own where they have them, and the same in every figure."""

from collections.abc import Iterable, Mapping, Sequence

import anndata as ad
import numpy as np
import pandas as pd
from matplotlib.colors import is_color_like, to_hex, to_rgb
from matplotlib.lines import Line2D

from gsbcli.data import keys
from gsbcli.data.names import label_text
from gsbcli.pl.style import short

# The first are Okabe and Ito's and Tol's, which suit colour-blind readers. Light ones come late, as they are
# easily taken for the paled form of a dark one.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#999933", "#4B2A91", "#56B4E9", "#882255"),
    *("#8C613C", "#E7298A", "#114F3B", "#EBCB2B", "#9467BD", "#FF9D9A", "#7FD6C2", "#A6D854", "#1F3F66"),
    *("#C5B0D5", "#DDB98A"),
)
OTHER = "#7C8691"
_RESERVED = {keys.UNLABELLED: "#B4BBC3", keys.DYING: "#2B2B2B"}
_MOST_IN_LEGEND = 40


class Palette:
    """Where labels outnumber the colours, those with the smallest `shares` are one grey."""

    def __init__(
        self,
        names: Iterable[str],
        shares: Mapping[str, float] | None = None,
        own: Mapping[str, str] | None = None,
    ) -> None:
        self.names, self._shares = list(dict.fromkeys(names)), shares or {}
        plain = [name for name in self.names if name not in _RESERVED]
        usual = dict(zip(self._commonest(plain, len(COLOURS)), COLOURS, strict=False))
        self._colours = _RESERVED | usual | dict(own or {})

    def _commonest(self, names: list[str], most: int) -> list[str]:
        """In their given order."""
        kept = set(sorted(names, key=lambda name: -self._shares.get(name, 0))[:most])
        return [name for name in names if name in kept]

    def __getitem__(self, name: str) -> str:
        return self._colours.get(name, OTHER)

    def of(self, labels: pd.Categorical) -> np.ndarray:
        """(cells, 3). Without any labels, all cells have the first colour."""
        missing = self[keys.UNLABELLED] if self.names else COLOURS[0]
        return np.array([to_rgb(colour) for colour in [*map(self.__getitem__, labels.categories), missing]])[
            labels.codes
        ]

    def shown(self, present: Iterable[str]) -> tuple[list[str], list[str]]:
        """The labels that a legend names, in order, and the rest."""
        wanted = dict.fromkeys(present)
        every = [name for name in dict.fromkeys([*self.names, *wanted]) if name in wanted]
        named = self._commonest([name for name in every if name in self._colours], _MOST_IN_LEGEND)
        return named, [name for name in every if name not in named]

    def entries(
        self, present: Iterable[str], notes: Mapping[str, str] | None = None
    ) -> list[tuple[str, str]]:
        """A legend's texts and colours. `notes` follow the names."""
        named, rest = self.shown(present)
        entries = [(short(name, 36) + (notes or {}).get(name, ""), self[name]) for name in named]
        others = f"{len(rest):,} other labels" if len(rest) > 1 else short("".join(rest), 36)
        return entries + [(others, OTHER)] * bool(rest)

    def legend(
        self, present: Iterable[str], notes: Mapping[str, str] | None = None
    ) -> tuple[list[Line2D], list[str]]:
        entries = self.entries(present, notes)
        return [dot(colour) for _, colour in entries], [text for text, _ in entries]


def dot(colour: str) -> Line2D:
    return Line2D([], [], color=colour, marker="o", markersize=7, markeredgewidth=0, linestyle="")


def present_in(labels: Iterable[pd.Categorical]) -> list[str]:
    """The labels that these cells have. Cells that lack one among labelled ones are named too."""
    names: list[str] = []
    for some in labels:
        if len(some.categories):
            known = [*some.categories, keys.UNLABELLED]
            names += [known[code] for code in np.unique(some.codes)]
    return names


def users_colours(sources: Sequence[ad.AnnData | None], columns: Sequence[str | None]) -> dict[str, str]:
    """scanpy's convention: `uns["<column>_colors"]` follows the column's categories. Later sources win."""
    found: dict[str, str] = {}
    for adata in sources:
        for column in columns:
            if adata is not None and column in adata.obs and f"{column}_colors" in adata.uns:
                names, colours = pd.Categorical(adata.obs[column]).categories, adata.uns[f"{column}_colors"]
                found |= {
                    label_text(name): to_hex(colour)
                    for name, colour in zip(names, colours, strict=False)
                    if is_color_like(colour)
                }
    return found

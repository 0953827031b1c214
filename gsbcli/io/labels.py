"""A column that sorts cells into groups, such as types, conditions or batches, as clean categories."""

import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from gsbcli import limits
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.log import warn

_ALWAYS_ALLOWED = 200  # labels, however few the cells
_SPELLINGS_SHOWN = 5


def clean_labels(column: pd.Series, argument: str) -> pd.Categorical:
    """Text categories that all occur. Blank values are missing. `argument` named the column."""
    named = f"`{argument}={column.name!r}`"
    labels = pd.Categorical(column).remove_unused_categories()
    names = [
        str(int(name) if isinstance(name, float) and name.is_integer() else name)
        for name in labels.categories
    ]
    distinct = list(dict.fromkeys(name for name in names if name.strip().lower() not in ("", "nan")))
    if not distinct:
        raise GsbError(f"{named} has no labels: every value is missing.")
    if len(distinct) > (most := min(limits.LABELS, max(_ALWAYS_ALLOWED, len(column) // 2))):
        advice = "Give cell types or clusters." if argument == "label_key" else "Is it the right column?"
        raise UsageError(
            f"{named} has {len(distinct):,} different values, and the limit for {len(column):,} cells is "
            f"{most:,}. {advice}"
        )
    _warn_of_spellings(distinct, named)
    recode = np.append(pd.Index(distinct).get_indexer(names), -1)
    return pd.Categorical.from_codes(recode[labels.codes], pd.Index(distinct, dtype=object))


def _warn_of_spellings(names: list[str], named: str) -> None:
    """They are not merged, since case can matter: ABa and Aba may be two things."""
    spellings = defaultdict(list)
    for name in names:
        words = re.findall(r"[^\W_]+|[^\s_]", unicodedata.normalize("NFKC", name).casefold())
        # A gap between two numbers counts: clusters 1_12 and 11_2 differ.
        spellings[re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))].append(name)
    if alike := [listing(group) for group in spellings.values() if len(group) > 1]:
        more = f"; and {len(alike) - _SPELLINGS_SHOWN:,} more" if len(alike) > _SPELLINGS_SHOWN else ""
        warn(
            f"{named} has values that differ only in case or spacing: {'; '.join(alike[:_SPELLINGS_SHOWN])}"
            f"{more}. They are kept apart. If they mean the same, give them one spelling."
        )

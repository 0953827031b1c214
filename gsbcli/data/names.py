"""Names of cells and genes that are unique, and labels as users give them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata.utils import make_index_unique

from gsbcli.errors import listing
from gsbcli.log import only_gsb_warnings, warn


def unique_names(names: pd.Index, what: str | None = None) -> pd.Index:
    """Repeats get -1, -2 and so on. Say `what` they name, "cell" or "gene", to warn of that."""
    names = pd.Index(np.asarray(names.astype(str), dtype=object), dtype=object)
    if names.is_unique:
        return names
    if what:
        repeated = names[names.duplicated()].unique()
        warn(f"{len(repeated):,} {what} name(s) repeat ({listing(repeated, 3)}). Repeats got -1, -2, ...")
    with only_gsb_warnings():  # about suffixes that were already taken
        return make_index_unique(names)


def label_text(label: object) -> str:
    """A column with gaps stores the cluster 2 as 2.0."""
    return str(int(label) if isinstance(label, float | np.floating) and label.is_integer() else label)


def labels_named(texts: Iterable[str], known: Iterable[str]) -> tuple[str, ...]:
    """Each text is a label, or several with commas between. A label may hold commas, so the longest wins."""

    def parts_of(text: str) -> tuple[str, ...]:
        return tuple(part.strip() for part in text.split(","))

    labels, found, texts = set(known), [], list(texts)
    if not labels.issuperset(texts):  # a flag's value may have been cut inside a label
        texts = [",".join(texts)]
    by_parts = {parts_of(label): label for label in sorted(labels)}
    for text in texts:
        parts = () if text in labels else parts_of(text)
        found += [] if parts else [text]
        while parts:
            size = next((size for size in range(len(parts), 1, -1) if parts[:size] in by_parts), 1)
            found.append(by_parts.get(parts[:size], parts[0]))
            parts = parts[size:]
    return tuple(found)

"""Names of cells and genes that are unique."""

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

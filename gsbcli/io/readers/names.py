"""Gene symbols in place of ids, and names that are unique."""

import re

import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.log import logger, warn

_GENE_ID = r"(?:ENS[A-Z]*G\d{6,}|WBGene\d+|FBgn\d+)(?:\.\d+)?$|\d+$"
_DATE = r"\d{1,2}-(?:Mar|Sep|Dec|Oct)"
_SYMBOL_COLUMN = re.compile(
    r"(gene|feature|hgnc|mgi|externalgene)?(short)?(symbol|name)s?|genes?|features?", re.IGNORECASE
)


def with_symbols(var: pd.DataFrame, gene_key: str | None) -> pd.DataFrame:
    """A copy of `var` under unique symbols. Ids that were its index move to a column."""
    var = var.copy()
    ids = var.index.astype(str)
    if gene_key is not None and gene_key not in var:
        raise UsageError(
            f"The genes have no column {gene_key!r} (`gene_key=`).{near_match(gene_key, var.columns)} "
            f"The columns are: {listing(var.columns)}."
        )
    if gene_key is None and _are_ids(ids):
        named = (name for name in var.columns if _SYMBOL_COLUMN.fullmatch(re.sub(r"[\W_]", "", str(name))))
        gene_key = next((name for name in named if not _are_ids(pd.Index(var[name]).astype(str))), None)
    if gene_key is not None and keys.GENE_ID not in var:
        logger.info(f"Genes are named by the column {gene_key!r}.")
        symbols = var[gene_key].astype(object)
        var[keys.GENE_ID] = np.asarray(ids, dtype=object)
        var.index = pd.Index(np.where(symbols.isna() | symbols.isin(["", "nan", "NA"]), ids, symbols))
    var.index = unique_names(var.index, "gene")
    if len(dates := var.index[var.index.str.fullmatch(_DATE)]):
        warn(f"A spreadsheet seems to have turned gene names into dates: {listing(dates, 4)}.")
    return var


def _are_ids(names: pd.Index) -> bool:
    return len(names) > 0 and bool(np.mean(names.str.match(_GENE_ID)) > 0.5)

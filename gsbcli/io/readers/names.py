"""Recognise the names of genes, and put symbols in place of ids."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.log import note_choice, warn

_STABLE_ID = r"(?:ENS[A-Z]*G\d{6,}|WBGene\d+|FBgn\d+|AT[1-5CM]G\d{5})(?:\.\d+)?"
# Other genomes' ids, such as YAL001C or Zm00001d027230, have a long number in common with these.
_ANY_ID = re.compile(rf"{_STABLE_ID}|\d+$|Y[A-P][LR]\d{{3}}[WC]|.*\d{{5}}(?!Rik)")
_COMMON_SYMBOL = re.compile(
    r"mt[-:]\w+$|rp[ls]-?\d+[a-z]?$|\w+rik$|(actb|gapdh|malat1|b2m|vim|nanog|pou5f1)$"
    r"|(slc|sox|hox[a-d]|krt|col|znf|zfp|tmem|gata|klf|pax)\d+\w*$",
    re.IGNORECASE,
)
_GENE = re.compile(rf"{_STABLE_ID}|gene[\W_]?\d+|{_COMMON_SYMBOL.pattern}", re.IGNORECASE)
# Names that hold both. Seurat turns `_` and `|` into `-`.
_BOTH = (
    rf"(?P<id>{_STABLE_ID})[\s_|:;,(-]+(?P<symbol>[^|()]+?)\)?(?:\|.*)?",
    rf"(?P<symbol>.+?)[\s_|:;,(-]+(?P<id>{_STABLE_ID})\)?",
    r"(?P<symbol>.+?)[|.-](?P<id>(?:[NX][MR][_-]|ENS[A-Z]*T)[\d.]+)[|.-].*",  # BD Rhapsody's targeted panels
    r"(?P<id>(?P<symbol>.+)(?:__|--)chr\w+)",  # CEL-Seq
)
_DATE = r"\d{1,2}-(?:Mar|Sep|Dec|Oct)|20\d\d-(?:03|09|1[02])-\d\d"
_SYMBOL_COLUMNS = (
    r".*symbols?",
    r"(associated|external)?(gene|feature)?(short)?names?",
    r"genes?|features?|index",
)
_NAMES_TO_JUDGE = 2000


def are_genes(names: Sequence[str]) -> bool:
    return sum(bool(_GENE.match(name)) for name in names) >= max(2, len(names) / 100)


def symbol_column(var: pd.DataFrame) -> str | None:
    """By its heading, or else by holding well-known symbols."""
    columns = {
        name: _some(var[name].dropna()) for name in var if not pd.api.types.is_numeric_dtype(var[name])
    }
    possible = [
        name for name, names in columns.items() if len(set(names)) > len(names) / 4 and not _are_ids(names)
    ]
    for heading in _SYMBOL_COLUMNS:
        for name in possible:
            if re.fullmatch(heading, re.sub(r"[\W\d_]", "", str(name)).lower()):
                return name
    known = {name: sum(bool(_COMMON_SYMBOL.match(text)) for text in columns[name]) for name in possible}
    return next((name for name in possible if known[name] >= max(2, len(columns[name]) / 100)), None)


def with_symbols(var: pd.DataFrame, gene_key: str | None) -> pd.DataFrame:
    """A copy of `var` under unique symbols. Ids that were its index move to a column."""
    var, names = var.copy(), var.index.astype(str)
    if gene_key is not None and gene_key not in var:
        raise UsageError(
            f"The genes have no column {gene_key!r} (`gene_key=`).{near_match(gene_key, var.columns)} "
            f"The columns are: {listing(var.columns)}."
        )
    if keys.GENE_ID not in var:
        if gene_key is None and _are_ids(_some(names)):
            gene_key = symbol_column(var)
        if gene_key is not None:
            note_choice(f"Genes are named by the column {gene_key!r}.")
            _rename(var, names.to_numpy(), var[gene_key])
        elif both := next((form for form in _BOTH if _share(form + "$", _some(names)) > 0.5), None):
            parts = names.str.extract(f"^{both}$")
            note_choice(f"Genes are named by the symbol in their names, such as {names[0]!r}.")
            _rename(var, np.where(parts["id"].isna(), names, parts["id"]), parts["symbol"])
    var.index = unique_names(var.index, "gene")
    if len(dates := var.index[var.index.str.fullmatch(_DATE)]):
        warn(f"A spreadsheet seems to have turned gene names into dates: {listing(dates, 4)}.")
    return var.drop(columns="_index", errors="ignore")  # .h5ad reserves that name


def with_annotation_of(var: pd.DataFrame, raw: pd.DataFrame) -> pd.DataFrame:
    """The genes of `.raw`, with the symbols and feature types that converters leave in `var` alone."""
    if "_index" in raw:  # SeuratDisk
        raw = raw.drop(columns="_index").set_axis(
            pd.Index(raw["_index"].astype(str).to_numpy(), dtype=object)
        )
    known, names = var.select_dtypes(exclude=["number", "bool"]), without_versions(raw.index)
    lacks_symbols = _are_ids(_some(names)) and symbol_column(raw) is None
    if has_symbols := lacks_symbols and not _are_ids(_some(var.index)):
        known = known.assign(gene_symbols=var.index)
    choices = [var.index, *(known[name] for name in known if lacks_symbols)]
    key = max(map(without_versions, choices), key=lambda choice: names.isin(choice).sum())
    numbered = len(raw) == len(var) and list(names) == list(map(str, range(len(var))))
    if not (numbered or key.equals(names)):
        known = known.set_axis(key)[~key.duplicated()].reindex(names)
    unnamed = 0 if numbered else int((~names.isin(key)).sum())
    if unnamed and (has_symbols or (lacks_symbols and symbol_column(var))):
        warn(
            f"{unnamed:,} of the {len(raw):,} genes in .raw keep their ids, which var does not name. "
            "Mitochondrial genes among them may be missed; `layer='X'` reads the named genes alone."
        )
    return raw.assign(**{name: known[name].array for name in known if name not in raw})


def without_versions(names: pd.Series | pd.Index) -> pd.Index:
    return pd.Index(np.asarray(names, object)).astype(str).str.replace(r"^(ENS\w+)\.\d+$", r"\1", regex=True)


def _rename(var: pd.DataFrame, ids: np.ndarray, symbols: pd.Series) -> None:
    symbols = symbols.astype(object)
    var[keys.GENE_ID] = ids.astype(object)
    var.index = pd.Index(np.where(symbols.isna() | symbols.isin(["", "nan", "NA", "-"]), ids, symbols))


def _some(names: pd.Series | pd.Index) -> list[str]:
    return [str(name) for name in np.asarray(names)[:: 1 + len(names) // _NAMES_TO_JUDGE]]


def _share(pattern: str | re.Pattern[str], names: list[str]) -> float:
    return sum(bool(re.match(pattern, name)) for name in names) / max(1, len(names))


def _are_ids(names: list[str]) -> bool:
    # Up to half of a whole annotation's symbols are numbered too, as Gm26917 and AC012345.1 are.
    return _share(rf"{_STABLE_ID}$|\d+$", names) > 0.5 or _share(_ANY_ID, names) > 0.8

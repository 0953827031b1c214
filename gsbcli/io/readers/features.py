"""Tell genes from the other things that share their matrix: antibodies, tags, peaks, ids and totals."""

import re

import numpy as np
import pandas as pd

from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.readers.cytometry import FLOW, MASS, instrument_channels
from gsbcli.log import warn

FEATURE_TYPES = "feature_types"  # scanpy's name for the column
EVERY_FEATURE = "all"
GENE_EXPRESSION = "Gene Expression"

_TYPE_COLUMN = re.compile(r"(feature|var|assay|library|data)?(types?|class|kind|modality|assay|mod)")
_GENE_TYPES = ("geneexpression", "gex", "rna", "mrna", "scrna", "expression", "genes", "gene")
_OTHER_TYPES = re.compile(
    r"\b(adts?|antibod(y|ies)|ab|abseq|abc|prot|proteins?(?! coding)|cite(seq)?|antigen"
    r"|htos?|hash(tag|ing)?s?|cmos?|multiplexing|multiseq|sample ?tags?|crispr|guides?|gdo|s?grnas?"
    r"|peaks?|atac|chromatin|ercc|spike ?ins?|spikes|vdj|airr)\b"
)
_FILLER = re.compile(r"\b(capture|expression|accessibility|surface|derived|oligos?|tags?|cell|counts?)\b")

# Each pattern must miss the real genes that look like it: ADT1 and adt-1, ERCC1, Sgk1, Bid, ID1, Max.
_CUT = r"[\s_.:|-]"
_BY_NAME = {
    "antibodies": rf"(?i:total{_CUT}?seq|^anti{_CUT}|isotype|.{_CUT}(pabo|adt|prot|cite|abseq|antibody)$)"
    rf"|(?i:^(mouse|rat)?{_CUT}?igg\w*{_CUT}+(control|ctrl))|^[A-Z0-9-]+_protein$"
    rf"|^(ADT|CITE|PROT|AB){_CUT}.|^(adt|cite|prot|[Aa]b|protein)[_-][A-Z]",
    "hashtags": rf"(?i:hashtag|sample{_CUT}?tag|{_CUT}stabo$|(^|{_CUT})hto\d*({_CUT}|$)|^hash{_CUT}?\d+$)"
    r"|^CMO3\d\d$",
    "guides": rf"(^|{_CUT})(sgRNA|gRNA|[Gg]uide)({_CUT}|\d|$)|(?i:non{_CUT}?target)"
    rf"|^sg[A-Z][A-Z0-9]+{_CUT}\d+$|{_CUT}sg\d+$",
    "peaks": r"^(?:[Cc]hr\w+|\d+|[XY]|[23][LR]|(?:GL|KI|JH)\d+\.\d)[:_.-]\d{3,}[_.-]\d{3,}$",
    "spike-ins": rf"(?i:(^|{_CUT})g?ercc{_CUT}\d{{5}}$)|^SIRV\d+$",
    "control probes": r"^(NegControl(Probe|Codeword)|(Unassigned|Deprecated)Codeword|NegPrb)"
    rf"|(?i:^blank{_CUT}\d)",
    "read summaries": rf"(?i:^X?{_CUT}*(no.feature|ambiguous|too.low.aqual|not.aligned)$"
    r"|alignment.not.unique$|^n.(unmapped|multimapping|nofeature|ambiguous)$"
    r"|^(assigned|unassigned(.\w+)?|unmapped|bad.struct|no.match)$)",
}
_INTERVAL = r".[:_-](\d+)[_-](\d{3,})$"
_NARROWEST_PEAK = 20  # bases
_FEWEST_BESIDE_PEAKS = 0.02  # fewer genes than this, for each peak, are peaks with odd names
_IDS = re.compile(
    r"(cell|barcode|bc|sample|row|well|plate|event|object|spot|gene|feature|entrez(gene)?)"
    r"(ids?|index|idx|number|num|no|nr)|index|idx|id|uid|unnamed0"
)
_TOTALS = re.compile(
    r"(grand|row|col|column)?(totals?|sums?)|(total|n|num)(counts?|umis?|reads|genes?|features?)(rna)?"
    r"|lib(rary)?size|sizefactors?|(percent|pct)(counts)?(mt|mito)"
)


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower()).strip()


def names_genes(assay: str) -> bool:
    return _words(assay).replace(" ", "") in _GENE_TYPES or assay.lower().startswith("genefull")


def names_other_features(assay: str) -> bool:
    return bool(_OTHER_TYPES.search(_words(assay)))


def _is_other_type(value: str) -> bool:
    """`Antibody Capture` is, but `ribosomal protein` is not."""
    return names_other_features(value) and not _FILLER.sub("", _OTHER_TYPES.sub("", _words(value))).strip()


def is_id(name: str) -> bool:
    return bool(_IDS.fullmatch(_words(name).replace(" ", "")))


def is_id_or_total(name: str) -> bool:
    joined = _words(name).replace(" ", "")
    return bool(_IDS.fullmatch(joined) or _TOTALS.fullmatch(joined))


def gene_positions(var: pd.DataFrame, asked: str | None, where: str, cytometer: str | None) -> np.ndarray:
    """Which features to use: the genes, or those of the type that is `asked` for."""
    if asked == EVERY_FEATURE:
        return np.arange(len(var))
    declared = _declared_types(var)
    types = np.where(declared == GENE_EXPRESSION, _types_by_name(var.index, cytometer), declared)
    wanted = GENE_EXPRESSION if asked is None or names_genes(asked) else asked
    kept = np.char.lower(types.astype(str)) == wanted.lower()
    found = list(pd.unique(types))
    if wanted != GENE_EXPRESSION and not kept.any():
        kept = _given_type(var, wanted)
        if not kept.any():
            raise UsageError(
                f"There are no features of the type {wanted!r} (`assay=`) in {where}."
                f"{near_match(wanted, found)} It has: {listing(found)}."
            )
    if not kept.any():
        warn(f"There seem to be no genes in {where}, only {listing(found)}. These are treated as genes.")
        return np.arange(len(var))
    if wanted == GENE_EXPRESSION and not kept.all():
        groups = pd.Series(var.index[~kept]).groupby(types[~kept], sort=False)
        left_out = "; ".join(f"{len(names):,} of {kind} ({listing(names, 3)})" for kind, names in groups)
        warn(
            f"Features of {where} that are not genes are left out: {left_out}. "
            f"`assay={EVERY_FEATURE!r}` keeps them."
        )
    return np.flatnonzero(kept)


def _type_columns(var: pd.DataFrame) -> list[pd.Series]:
    # Concatenating AnnData leaves columns such as `feature_types-0`.
    named = [
        name for name in var.columns if _TYPE_COLUMN.fullmatch(re.sub(r"[\W\d_]", "", str(name).lower()))
    ]
    return [var[name].astype(object) for name in named if not pd.api.types.is_numeric_dtype(var[name])]


def _given_type(var: pd.DataFrame, wanted: str) -> np.ndarray:
    matches = [column.astype(str).str.lower().to_numpy() == wanted.lower() for column in _type_columns(var)]
    return np.any([np.zeros(len(var), bool), *matches], axis=0)


def _declared_types(var: pd.DataFrame) -> np.ndarray:
    """Columns of these names may also hold biotypes, such as lncRNA, and those are genes."""
    types = np.full(len(var), GENE_EXPRESSION, object)
    for column in _type_columns(var):
        values = [value for value in column.dropna().unique() if _words(str(value)) not in ("", "nan", "na")]
        from_10x = any(_words(str(value)) in ("gene expression", "gex") for value in values)
        others = [v for v in values if not names_genes(str(v)) and (from_10x or _is_other_type(str(v)))]
        types = np.where(column.isin(others), column, types)
    return types


def _types_by_name(names: pd.Index, cytometer: str | None) -> np.ndarray:
    types = np.full(len(names), GENE_EXPRESSION, object)
    types[instrument_channels(names)] = "instrument channels"
    if cytometer in (FLOW, MASS):  # there, the antibodies stand for the genes
        types[[is_id_or_total(str(name)) for name in names]] = "ids and totals"
        return types
    any_of = re.compile("|".join(_BY_NAME.values()))
    for at, name in enumerate(map(str, names)):
        if is_id_or_total(name):
            types[at] = "ids and totals"
        elif any_of.search(name):
            types[at] = next(kind for kind, pattern in _BY_NAME.items() if re.search(pattern, name))
    types[_are_intervals(names)] = "peaks"
    if (types == GENE_EXPRESSION).sum() < _FEWEST_BESIDE_PEAKS * (types == "peaks").sum():
        types[types == GENE_EXPRESSION] = "peaks"
    return types


def _are_intervals(names: pd.Index) -> np.ndarray:
    """A scaffold can have any name. Genes may end in two numbers too, but not always in a rising pair."""
    ends = pd.Series(names.astype(str), dtype=object).str.extract(_INTERVAL).astype(float)
    widths = (ends[1] - ends[0]).to_numpy()
    rising = widths >= _NARROWEST_PEAK
    return rising & (rising.sum() >= max(10, 0.95 * np.isfinite(widths).sum()))

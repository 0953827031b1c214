"""Which clones each cell belongs to, from a column of barcodes or from a matrix in obsm."""

import re
from collections import Counter

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.errors import UsageError, listing, near_match
from gsbcli.log import note_choice, warn

_NO_CLONE = (
    r"nan?|n ?[ad]|none|null|nil|false|no|missing|absent|empty|blank|neg(ative)?|unknown|un[a-z]+ed|failed"
    r"|ambiguous|doublet|multiplet|singleton|other|n{4,}"
    r"|no[nt]? ?(bar ?code|bc|clon|tag|call|assign|detect|determin|avail|applic|found|lineage|contig)[a-z]*"
)
_LIST_MARKS = (r"[;,|]", r"\s+", r"\+", "/", "_", "-")  # all but the first also occur inside names
_LARGE_SHARE, _OUTSIZED = 0.3, 2


def clone_matrix(adata: ad.AnnData, key: str) -> sparse.csr_matrix:
    """Cells × clones. A cell that lists several barcodes is in the clone of each."""
    named = f"`clone_key={key!r}`"
    if key in adata.obs:
        matrix, names = _from_column(adata.obs[key], named)
    elif key in adata.obsm:
        matrix, names = _from_matrix(adata.obsm[key], named)
    else:
        known = [*adata.obs, *adata.obsm]
        raise UsageError(
            f"{named} is in neither obs nor obsm. Found: {listing(known, 30)}.{near_match(key, known)}"
        )
    sizes = np.ravel(matrix.sum(axis=0))
    spelt_out = _say_no_clone(names)
    sizes[spelt_out] = 0
    if (odd := _look_like_placeholders(names, sizes)).any():
        warn(
            f"In {named}, {listing(names[odd], 4)} has {sizes[odd].sum():,.0f} cells and is named unlike the "
            "other clones, so it is taken to mean no barcode. If it is a clone, name it as they are named."
        )
    elif worded := [name for name in names[spelt_out] if len(name) > len("None")]:
        note_choice(f"In {named}, {listing(worded, 4)} means no barcode.")
    kept = ~(odd | spelt_out)
    matrix, names, sizes = matrix[:, kept], names[kept], sizes[kept]
    barcoded = np.count_nonzero(np.diff(matrix.indptr))
    if len(sizes) > 10 and sizes.max() > _LARGE_SHARE * barcoded:
        warn(
            f"In {named}, the one clone {names[sizes.argmax()]!r} holds {sizes.max() / barcoded:.0%} of the "
            "barcoded cells. If it stands for no barcode, make it a missing value."
        )
    return matrix if len(names) else sparse.csr_matrix((adata.n_obs, 1))


def _from_matrix(stored: object, named: str) -> tuple[sparse.csr_matrix, pd.Index]:
    try:
        values = stored if sparse.issparse(stored) else np.nan_to_num(np.asarray(stored, float))
        matrix = sparse.csr_matrix(values)
    except (TypeError, ValueError):
        raise UsageError(f"{named} is not a matrix of numbers. Put barcodes in a column of obs.") from None
    if (matrix.data < 0).any():
        raise UsageError(f"{named} has negative values. It must mark each cell's clones with 1.")
    names = getattr(stored, "columns", [f"column {at + 1}" for at in range(matrix.shape[1])])
    return sparse.csr_matrix(matrix > 0, dtype=float), pd.Index(map(str, names), dtype=object)


def _from_column(column: pd.Series, named: str) -> tuple[sparse.csr_matrix, pd.Index]:
    texts = column.astype(object).map(str, na_action="ignore").fillna("")
    codes, distinct = pd.factorize(texts.str.replace(r"^c\(|[][(){}'\"]", "", regex=True).str.strip())
    lists = [[text] for text in distinct]
    real = np.flatnonzero(~_say_no_clone(distinct))
    for mark in _LIST_MARKS:
        parts = [[part for part in map(str.strip, re.split(mark, distinct[at])) if part] for at in real]
        if _are_lists(parts, plainly=mark == _LIST_MARKS[0]):
            note_choice(f"In {named}, cells list several barcodes, as in {max(distinct, key=len)[:60]!r}.")
            for at, own in zip(real, parts, strict=True):
                lists[at] = list(dict.fromkeys(own))
            break
    columns, names = pd.factorize(pd.Index([name for own in lists for name in own], dtype=object))
    entries = np.ones(len(columns)), columns, np.cumsum([0, *map(len, lists)])
    return sparse.csr_matrix(entries, (len(lists), len(names)))[codes], names


def _are_lists(parts: list[list[str]], plainly: bool) -> bool:
    """`tag1;tag7` lists two barcodes, but `mouse1|clone7` and `2_14` are one name each."""
    if max(map(len, parts), default=0) < 2:
        return False
    shapes = {_shape(part) for own in parts for part in own}
    if len(set(map(len, parts))) > 1:
        return plainly or (len(shapes) == 1 and shapes != {"0"})
    # All are as long, so a list shows only by the same barcode standing in different places.
    return plainly and shapes != {"0"} and not {own[0] for own in parts}.isdisjoint(own[1] for own in parts)


def _shape(name: str) -> str:
    return re.sub(r"\d+(\.0)?", "0", re.sub("[ACGTN]{6,}", "N", name))


def _say_no_clone(names: pd.Index) -> np.ndarray:
    """Also behind the sample's name that merging puts before every barcode, as in `day2_NA`."""
    words = names.str.lower().str.replace(r"[\W_]+", " ", regex=True).str.strip()
    whole = words.str.fullmatch(rf"(({_NO_CLONE})( |$))*") | names.str.fullmatch(r"(.*[_ :])?-\d+(\.0)?")
    start = words.str.extract(rf"^(.+?) (?:{_NO_CLONE})$")[0]
    others = Counter(text.rpartition(" ")[0] for text in words) if start.notna().any() else Counter()
    return np.asarray(whole) | np.array([others[text] > 2 for text in start], bool)


def _look_like_placeholders(names: pd.Index, sizes: np.ndarray) -> np.ndarray:
    """Far larger than any clone, and either numbered 0 or 999, or with a name of a form all its own."""
    shapes = pd.Series(map(_shape, names), dtype=object)
    odd = (~shapes.duplicated(keep=False) | names.str.fullmatch(r"\D*(0+|9{3,})(\.0)?")).to_numpy(bool)
    if 2 * odd.sum() >= len(names):
        return np.zeros(len(names), bool)
    return odd & (sizes > max(_OUTSIZED * sizes[~odd].max(), 0.02 * sizes.sum()))

"""Find the rows and columns of a table of counts that hold numbers, yet are neither a gene nor a cell."""

import re

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.errors import listing
from gsbcli.io.readers.cytometry import instrument_channels
from gsbcli.io.readers.features import EVERY_FEATURE, is_id_or_total
from gsbcli.log import warn

_OF_CELLS = re.compile(
    r"time|timepoint|days?|hours?|weeks?|hpf|dpf|stage|age|pseudotime|batch|rep|replicate|sample|donor|patient"
    r"|plate|well|lane|condition|treatment|dose|label|celltype|growth|clone|weight|origident"
    r"|(seurat|assigned)?clusters?(id)?|leiden|louvain|doubletscore"
)
_OF_GENES = re.compile(
    r"chr(om(osome)?)?|strand|(gene|tx)?(start|end|stop)(position)?|(gene|exon|transcript|eff(ective)?)?length"
    r"|width|entrez(gene)?|(base|row)?(means?|average|avg|median|variance)|(n|num)cells|gc(content|percent)"
)
# Genes go by these names too (Max, Gc), so they describe only where a cell's name is expected.
_ALSO_GENES = ("max", "min", "gc", "sd", "std", "var")
_FEWEST_TO_JUDGE = 20


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def is_annotation(name: str) -> bool:
    return is_id_or_total(name) or any(kind.fullmatch(_plain(name)) for kind in (_OF_CELLS, _OF_GENES))


def set_annotation_aside(adata: ad.AnnData, where: str, by_values: bool) -> ad.AnnData:
    """Move such genes to obs, and such cells to var. They are known by their names, or `by_values` too."""
    not_genes = np.array([is_annotation(name) for name in adata.var_names], bool)
    not_genes |= np.array(instrument_channels(adata.var_names), bool) & by_values
    not_cells = np.array(
        [is_annotation(name) or _plain(name) in _ALSO_GENES for name in adata.obs_names], bool
    )
    adata = _moved(adata, not_cells, not_genes)
    if not by_values:
        return adata
    not_cells, not_genes = _odd_columns(adata.X.T, are_cells=True), _odd_columns(adata.X)
    if odd := [*adata.obs_names[not_cells], *adata.var_names[not_genes]]:
        warn(
            f"In {where}, the values of {listing(odd)} look like ids or totals, and not like counts. "
            f"They are kept aside, as annotation; `assay={EVERY_FEATURE!r}` takes them as they are."
        )
    return _moved(adata, not_cells, not_genes)


def _moved(adata: ad.AnnData, not_cells: np.ndarray, not_genes: np.ndarray) -> ad.AnnData:
    if not (not_cells.any() or not_genes.any()):
        return adata

    def with_columns(frame: pd.DataFrame, names: pd.Index, values: np.ndarray) -> pd.DataFrame:
        return frame.assign(
            **{name.replace("/", "_"): column for name, column in zip(names, values, strict=True)}
        )

    obs = with_columns(adata.obs, adata.var_names[not_genes], adata.X[:, not_genes].toarray().T)
    var = with_columns(adata.var, adata.obs_names[not_cells], adata.X[not_cells].toarray())
    return ad.AnnData(adata.X[~not_cells][:, ~not_genes], obs[~not_cells].copy(), var[~not_genes].copy())


def _are_distinct_integers(values: np.ndarray) -> bool:
    return len(np.unique(values)) == len(values) >= _FEWEST_TO_JUDGE and (values == np.rint(values)).all()


def counts_up(values: np.ndarray) -> bool:
    """Whole numbers that only rise, or that fill a range in any order."""
    return _are_distinct_integers(values) and bool(
        (np.diff(values) > 0).all() or np.ptp(values) == len(values) - 1
    )


def _odd_columns(matrix: sparse.spmatrix, are_cells: bool = False) -> np.ndarray:
    """Sums of the other columns, and distinct whole numbers that either count up or dwarf the rest."""
    odd = np.zeros(matrix.shape[1], bool)
    if min(matrix.shape) < _FEWEST_TO_JUDGE or matrix.data.min(initial=0) < 0:
        return odd
    sums, totals = (np.ravel(matrix.sum(axis=axis)) for axis in (0, 1))
    # Ids and totals are among the columns with the fewest zeros, and the first or last of those.
    full = np.flatnonzero(matrix.getnnz(axis=0) >= matrix.shape[0] - 1)
    for at in {*full[:3], *full[-3:], int(sums.argmax())}:
        values = matrix[:, [at]].toarray().ravel()
        dwarfs = sums[at] > (sums.sum() - sums[at]) or (are_cells and sums[at] > 20 * np.median(sums))
        is_total = sums[at] > 0 and np.allclose(2 * values, totals, rtol=1e-4)
        odd[at] = is_total or counts_up(values) or (dwarfs and _are_distinct_integers(values))
    return odd

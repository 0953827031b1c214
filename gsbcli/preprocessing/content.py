"""Bring expression of any content to log-normalised values."""

from functools import partial

import anndata as ad
import numpy as np
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.io.readers.blocks import Matrix, as_rows, map_values, over_rows, row_sums
from gsbcli.io.readers.content import find_content
from gsbcli.io.readers.expression import cytometer_of

UNLOGGED = ("counts", "normalised")
WITHOUT_DEPTH = ("scaled", "intensities")  # a cell's total and its zeros mean nothing in these


def log_normalised(adata: ad.AnnData, settings: DataSettings | None = None) -> sparse.csr_matrix:
    """X as float32 CSR, over `adata.var_names`. Values that are already logged or scaled stay as they are."""
    if adata.X is None or not adata.n_vars:
        raise UsageError("These cells have no expression in X, and genes are needed here.")
    matrix = as_rows(adata.X)
    if keys.PREPROCESSING in adata.uns:  # `preprocess` has settled it, perhaps with the user's help
        return matrix
    given = settings.content if settings else "auto"
    content = find_content(matrix, adata.obs_names, adata.var_names, "X", given, cytometer_of(adata))
    if content.cofactor:
        return arcsinh(matrix, content.cofactor)
    return normalise_and_log(matrix, median_total(matrix)) if content.kind in UNLOGGED else matrix


def arcsinh(matrix: Matrix, cofactor: float) -> Matrix:
    """Cytometry's usual transform: a log that passes through zero and takes negative values."""
    return map_values(matrix, partial(_arcsinh, cofactor=cofactor))


def _arcsinh(block: sparse.csr_matrix, cofactor: float) -> np.ndarray:
    return np.arcsinh(block.data / np.float32(cofactor))


def median_total(matrix: Matrix) -> float:
    totals = np.concatenate(over_rows(matrix, row_sums))
    return float(np.median(totals[totals > 0]))


def normalise_and_log(matrix: Matrix, target_sum: float) -> Matrix:
    """scanpy's `normalize_total` and `log1p` in one pass. New cells take this path too."""
    return map_values(matrix, partial(_normalise_and_log, target_sum=target_sum))


def _normalise_and_log(block: sparse.csr_matrix, target_sum: float) -> np.ndarray:
    totals = row_sums(block)
    factors = target_sum / np.where(totals > 0, totals, 1)
    values = np.repeat(factors.astype(np.float32), np.diff(block.indptr))
    values *= block.data
    values += 1
    return np.log(values, out=values)  # four times as quick as log1p

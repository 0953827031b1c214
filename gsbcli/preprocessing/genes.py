"""From the cells that passed QC to log-normalised genes and their embedding."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gsbcli.config.inputs import PreprocessSettings
from gsbcli.data import keys
from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError
from gsbcli.io.readers.blocks import Matrix, select
from gsbcli.io.readers.expression import Expression
from gsbcli.log import logger
from gsbcli.preprocessing import reduction
from gsbcli.preprocessing.content import UNLOGGED, median_total, normalise_and_log
from gsbcli.preprocessing.qc import detected_genes


@dataclass(frozen=True)
class Genes:
    logged: Matrix
    counts: Matrix | None
    var: pd.DataFrame
    identity: Projection  # over all genes, without loadings


def prepare_genes(expression: Expression, cells: np.ndarray, settings: PreprocessSettings) -> Genes:
    """Filter the genes, normalise, take the log where none was taken, and mark the variable ones."""
    content = expression.content
    matrix = select(expression.matrix, cells)
    kept = detected_genes(matrix, settings.min_cells)
    matrix, var = select(matrix, genes=kept), expression.var.iloc[kept].copy()
    target_sum: float | None
    if content.kind in UNLOGGED:
        target_sum = settings.target_sum or median_total(matrix)
        logged = normalise_and_log(matrix, target_sum)
    elif settings.target_sum:
        raise UsageError(f"`target_sum=` cannot be applied to {content.kind} values. Leave it out.")
    else:
        logged, target_sum = matrix, content.total if content.base == np.e else None
    moments = reduction.gene_moments(logged, np.e if target_sum else None)
    variable = reduction.variable_genes(moments, settings.n_top_genes, content.kind == "scaled")
    var[keys.VARIABLE] = np.isin(np.arange(len(var)), variable)
    logger.info(
        f"Kept {len(var):,} of {len(expression.var):,} genes (seen in at least {settings.min_cells} cells); "
        f"{len(variable):,} are marked variable."
    )
    names = np.asarray(var.index, dtype=object)
    identity = Projection(
        names, moments.mean, np.sqrt(moments.variance), None, scaled=content.kind == "scaled"
    )
    if target_sum:
        shares = moments.unlogged_mean / target_sum
        identity = replace(identity, target_sum=target_sum, total_genes=names, total_shares=shares)
    return Genes(logged, matrix if content.kind == "counts" else None, var, identity)


def embed(genes: Genes, wanted: int, seed: int) -> tuple[np.ndarray, Projection, np.ndarray]:
    """PCA of the variable genes: the coordinates, the map to them, and each one's share of the variance."""
    variable = np.flatnonzero(genes.var[keys.VARIABLE])
    matrix = select(genes.logged, genes=variable)
    n_components = min(wanted, matrix.shape[0] - 1, len(variable))
    if n_components < wanted:
        logger.info(
            f"{matrix.shape[0]:,} cells and {len(variable):,} genes allow {n_components} "
            f"components, not {wanted}."
        )
    whole = genes.identity
    coordinates, axes = reduction.principal_components(matrix, whole.mean[variable], n_components, seed)
    projection = replace(
        whole,
        genes=whole.genes[variable],
        mean=whole.mean[variable],
        std=whole.std[variable],
        loadings=axes,
    )
    ratio = coordinates.var(axis=0, ddof=1, dtype=np.float64) / np.sum(projection.std**2)
    logger.info(f"{n_components} principal components hold {ratio.sum():.1%} of their variance.")
    return coordinates, projection, ratio

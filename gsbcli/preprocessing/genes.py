"""From the cells that passed QC to log-normalised genes and their embedding."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gsbcli.config.inputs import PreprocessSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError, listing
from gsbcli.io.readers.blocks import Matrix, select
from gsbcli.io.readers.expression import Expression
from gsbcli.log import logger, note_choice
from gsbcli.parallel import thread_count
from gsbcli.preprocessing.batches import BatchDesign, correct_batches
from gsbcli.preprocessing.content import UNLOGGED, WITHOUT_DEPTH, arcsinh, median_total, normalise_and_log
from gsbcli.preprocessing.covariates import Covariates, Regression, regress
from gsbcli.preprocessing.input_checks import check_spread
from gsbcli.preprocessing.pca import pointed, principal_components
from gsbcli.preprocessing.qc import detected_genes
from gsbcli.preprocessing.variable_genes import gene_moments, variable_genes


@dataclass(frozen=True)
class Genes:
    logged: Matrix
    counts: Matrix | None
    var: pd.DataFrame
    fill: np.ndarray  # the share of cells that show each gene
    identity: Projection  # over all genes, without loadings
    regression: Regression | None


@dataclass(frozen=True)
class Components:
    coordinates: np.ndarray
    projection: Projection
    batch_shift: np.ndarray | None = None  # what batch correction added to the coordinates

    @property
    def variance_ratio(self) -> np.ndarray:
        variances = [column.var(ddof=1, dtype=np.float64) for column in self.coordinates.T]
        return np.array(variances) / np.sum(self.projection.std**2)


def prepare_genes(
    expression: Expression,
    cells: np.ndarray,
    excluded: np.ndarray,
    covariates: Covariates | None,
    design: BatchDesign | None,
    settings: PreprocessSettings,
) -> Genes:
    """Filter the genes, normalise, take the log where none was taken, and mark the variable ones.

    The `excluded` genes are never marked. The matrix of `expression` is used up.
    """
    content, scaled = expression.content, expression.content.kind in WITHOUT_DEPTH
    if settings.target_sum and content.kind not in UNLOGGED:
        raise UsageError(f"`target_sum=` cannot be applied to {content.kind} values. Leave it out.")
    kept, n_cells = detected_genes(expression.matrix, cells, settings.min_cells)
    matrix, var = select(expression.matrix, cells, kept, overwrite=True), expression.var.iloc[kept].copy()
    target_sum: float | None
    if content.kind in UNLOGGED:
        target_sum = settings.target_sum or median_total(matrix)
        logged = normalise_and_log(matrix, target_sum)
    elif content.cofactor:
        logged, target_sum = arcsinh(matrix, content.cofactor), None
    else:
        logged, target_sum = matrix, content.total if content.base == np.e else None
    moments, by_batch = gene_moments(logged, design.batches.codes if design else None, bool(target_sum))
    regression, excluded = regress(logged, covariates) if covariates else None, excluded[kept]
    if regression and (explained := regression.mostly_explained(moments.variance) & ~excluded).any():
        note_choice(
            f"{explained.sum():,} gene(s) mostly follow what is regressed out, and are left out of the "
            f"embedding: {listing(var.index[explained], 4)}."
        )
        excluded |= explained
    variable = variable_genes(moments, by_batch, settings.n_top_genes, scaled, excluded)
    var[keys.VARIABLE] = np.isin(np.arange(len(var)), variable)
    logger.info(
        f"Kept {len(var):,} of {len(expression.var):,} genes (seen in at least {settings.min_cells} cells); "
        f"{len(variable):,} are marked variable."
    )
    names = np.asarray(var.index, dtype=object)
    check_spread(moments.variance[variable], names[variable])
    identity = Projection(
        names, moments.mean, np.sqrt(moments.variance), None, scaled=scaled, cofactor=content.cofactor
    )
    if target_sum:
        shares = moments.unlogged_mean / target_sum
        identity = replace(identity, target_sum=target_sum, total_genes=names, total_shares=shares)
    return Genes(
        logged, matrix if content.kind == "counts" else None, var, n_cells / cells.sum(), identity, regression
    )


def embed(genes: Genes, wanted: int, design: BatchDesign | None, runtime: Runtime) -> Components:
    """PCA of the variable genes, without the covariates and the differences between batches."""
    variable, whole = np.flatnonzero(genes.var[keys.VARIABLE]), genes.identity
    most = min(genes.logged.shape[0] - 1, len(variable))
    if most < wanted:
        logger.info(
            f"{genes.logged.shape[0]:,} cells and {len(variable):,} genes allow {most} "
            f"components, not {wanted}."
        )
    spare = min(len(design.batches.categories) - 1, wanted) if design else 0  # which batches may take up
    mean, count = whole.mean[variable], min(wanted + spare, most)
    regression = genes.regression
    coordinates, axes = principal_components(
        genes.logged,
        variable,
        mean,
        genes.fill[variable],
        count,
        runtime.seed,
        thread_count(runtime.threads),
        regression.factors(variable) if regression else None,
    )
    projection = replace(
        whole, genes=whole.genes[variable], mean=mean, std=whole.std[variable], loadings=axes
    )
    if regression:
        covariates, slopes = regression.covariates, regression.slopes[:, variable] @ axes
        coordinates -= covariates.values @ slopes
        projection = replace(
            projection,
            covariate_keys=covariates.keys,
            covariate_levels=covariates.levels,
            covariate_means=covariates.means,
            covariate_slopes=slopes,
        )
    components = Components(coordinates, projection)
    if design:
        components = _without_batches(components, design, wanted, runtime)
    logger.info(
        f"{min(wanted, most)} principal components hold {components.variance_ratio.sum():.1%} of their "
        "variance."
    )
    return components


def _without_batches(components: Components, design: BatchDesign, count: int, runtime: Runtime) -> Components:
    """The axes are turned to the corrected cells' own, so that the leading ones again matter most."""
    shift, batch_shifts = correct_batches(components.coordinates, design, runtime)
    corrected, axes = components.coordinates + shift, np.asarray(components.projection.loadings)
    loadings = pointed(axes @ np.linalg.eigh(corrected.T @ corrected)[1][:, ::-1][:, :count])
    rotation, slopes = axes.T @ loadings, components.projection.covariate_slopes
    projection = replace(
        components.projection,
        loadings=loadings,
        batch_key=design.key,
        batch_names=np.asarray(design.batches.categories, dtype=object),
        batch_shifts=batch_shifts @ rotation,
        covariate_slopes=None if slopes is None else slopes @ rotation,
    )
    return Components(corrected @ rotation, projection, shift @ rotation)

"""How the shares of fates change when genes are set in the starting cells. An extrapolation of the model."""

from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, special

from gsbcli.analysis.fates.clone_guide import if_alive
from gsbcli.analysis.fates.estimators import make_estimator, span_of, tell_of
from gsbcli.analysis.fates.outcomes import DYING, Outcomes, fate_names, shown_fates
from gsbcli.analysis.genes.expression import genes_in_x, has_expression, measured_genes
from gsbcli.analysis.prediction.own_pca import log_values
from gsbcli.analysis.prediction.starting_cells import starting_cells
from gsbcli.config.analyses import FatesSettings, PerturbSettings
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.data.experiment import Arm
from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError, near_match
from gsbcli.io.artifacts.provenance import rows_of
from gsbcli.log import warn
from gsbcli.preprocessing.new_cells import places_of

_FAR_Z = 10


def perturb_genes(
    arm: Arm,
    data: ad.AnnData | None,
    settings: PerturbSettings,
    fates: FatesSettings,
    encoding: str | None,
    runtime: Runtime,
    clones: sparse.csr_matrix | None = None,
) -> pd.DataFrame:
    """A row for each fate, found as `fates` says. `data` holds the starting cells' measured expression."""
    arm.require_time_course("perturb")
    starts, end = span_of(arm, settings.start, settings.to)
    if not settings.z_scores:
        raise UsageError("Name at least one gene, with `z_scores={GENE: Z}`.")
    cells = starting_cells(arm.course, starts, settings, encoding)
    moved = cells.coordinates + _displacement(
        arm.require_projection("Perturbing"), cells, data, settings.z_scores
    )
    estimator = make_estimator(arm, fates, end, runtime, clones)
    tell_of(method := estimator.describe(starts, end))
    before, after = (estimator.outcomes(one, end) for one in (cells, estimator.moved(cells, moved)))
    # Cells are the independent units, and each is paired with its perturbed self.
    n, spread = len(moved), _influences(after) - _influences(before)
    reach = special.stdtrit(n - 1, 0.975) * spread.std(axis=0, ddof=1) / n**0.5 if n > 1 else np.nan
    change = after.pooled() - before.pooled()
    table = pd.DataFrame(
        {"fate": fate_names(arm.course), "unperturbed": before.pooled(), "perturbed": after.pooled()}
        | {"change": change, "change_low": change - reach, "change_high": change + reach}
    )
    table = table.iloc[shown_fates(before.shares, after.shares)].reset_index(drop=True)
    genes = " ".join(f"{gene}={z:g}" for gene, z in settings.z_scores.items())
    return table.assign(
        set=genes, start=starts[0], end=end, n_cells=n, noise=estimator.noise, method=method.method
    )


def _influences(outcomes: Outcomes) -> np.ndarray:
    """(cells, fates): how far each cell pulls the pooled shares."""
    pooled, weights = outcomes.pooled(), outcomes.masses / outcomes.masses.mean().clip(min=1e-300)
    dying, alive = outcomes.shares[:, DYING:] - pooled[DYING], if_alive(pooled)
    living = (1 - pooled[DYING]) * weights[:, None] * (if_alive(outcomes.shares) - alive) - alive * dying
    return np.hstack([living, dying])


def _displacement(
    projection: Projection, cells: TimeCourse, data: ad.AnnData | None, z_scores: dict[str, float]
) -> np.ndarray:
    known, names = pd.Index(projection.genes), list(z_scores)
    for gene, z in z_scores.items():
        if gene not in known:
            raise UsageError(
                f"{gene!r} is not among the {len(known):,} genes of the model's embedding, so setting it "
                f"could change nothing.{near_match(gene, known)}"
            )
        if abs(z) > _FAR_Z:
            warn(f"A z-score of {z:g} for {gene} is far outside the data.")
    columns = known.get_indexer(names)
    wanted = projection.mean[columns] + np.array(list(z_scores.values())) * projection.std[columns]
    if projection.loadings is None:
        return (wanted - cells.coordinates[:, columns]) @ np.equal.outer(columns, np.arange(len(known)))
    # gsb's own PCA is of X. That of a user goes by whatever holds the unscaled expression.
    find = genes_in_x if projection.origin is None else measured_genes
    genes = None if data is None or not has_expression(data) or data.X is None else find(data)
    if data is not None and genes and (places := places_of(genes.var, np.array(names))).min() >= 0:
        genes = genes if projection.origin is not None else replace(genes, is_scaled=False, log_base=None)
        present = log_values(genes.only(places), rows_of(cells, data, "The data"))
    else:
        warn(
            "The fitted cells' file was not found (`data=`), so their expression is "
            "decoded from the embedding."
        )
        present = projection.of_genes(columns).decode(cells.coordinates)
    return np.asarray((wanted - present) @ projection.encoder[columns])

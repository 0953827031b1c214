"""How the shares of fates change when genes are set in the starting cells. An extrapolation of the model."""

from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats

from gsbcli.analysis.fates.outcomes import Outcomes, default_samples, simulate_outcomes
from gsbcli.analysis.fates.probabilities import span_of
from gsbcli.analysis.prediction.starting_cells import starting_cells
from gsbcli.config.fates import PerturbSettings
from gsbcli.config.runtime import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.data.names import unique_names
from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError, near_match
from gsbcli.io.provenance import rows_of
from gsbcli.log import warn
from gsbcli.model.fitted import Model
from gsbcli.preprocessing.content import log_normalised

_FAR_Z = 10


def perturb_genes(
    model: Model, data: ad.AnnData | None, settings: PerturbSettings, encoding: str | None, runtime: Runtime
) -> pd.DataFrame:
    """A row for each fate. `data` holds the starting cells' measured expression."""
    model.require_time_course("perturb")
    labels = model.require_labels().categories
    if not settings.z_scores:
        raise UsageError("Name at least one gene, with `z_scores={GENE: Z}`.")
    starts, end = span_of(model, settings.start, settings.to)
    cells = starting_cells(model.course, starts, settings, encoding)
    moved = cells.coordinates + _displacement(
        model.require_projection("Perturbing"), cells, data, settings.z_scores
    )
    samples = settings.samples or default_samples(len(moved))
    (before, was), (after, becomes) = (
        _population(simulate_outcomes(model, start, end, samples, runtime))
        for start in (cells, replace(cells, coordinates=moved))
    )
    # Cells are the independent units; their paths were paired by the random numbers.
    n = len(moved)
    reach = stats.t.ppf(0.975, n - 1) * (becomes - was).std(axis=0, ddof=1) / n**0.5 if n > 1 else np.nan
    change = after - before
    table = pd.DataFrame(
        {"fate": labels, "unperturbed": before, "perturbed": after, "change": change}
        | {"change_low": change - reach, "change_high": change + reach}
    )
    genes = " ".join(f"{gene}={z:g}" for gene, z in settings.z_scores.items())
    return table.assign(set=genes, start=starts[0], end=end, n_cells=n, noise=model.noise)


def _population(outcomes: Outcomes) -> tuple[np.ndarray, np.ndarray]:
    """The shares among all descendants, and each cell's influence on them."""
    weights = outcomes.masses / outcomes.masses.mean()
    shares = weights @ outcomes.shares / len(weights)
    return shares, weights[:, None] * (outcomes.shares - shares)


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
    loadings = projection.loadings[columns]
    if data is not None and data.X is not None and pd.Index(names).isin(data.var_names).all():
        measured = log_normalised(data)[:, unique_names(data.var_names).get_indexer(names)]
        present = measured[rows_of(cells, data, "The data")].toarray()
    else:
        warn(
            "The fitted cells' file was not found (`data=`), so their expression is "
            "decoded from the embedding."
        )
        present = projection.mean[columns] + cells.coordinates @ loadings.T
    return (wanted - present) @ loadings

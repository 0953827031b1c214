"""Place new cells in the embedding that a model was fitted in."""

import re

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings, PreprocessSettings
from gsbcli.data import keys
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io.cells import clean_labels
from gsbcli.io.readers.blocks import as_rows, row_sums, select
from gsbcli.io.readers.content import DESCRIPTIONS, unlogged
from gsbcli.io.readers.expression import Expression, find_expression
from gsbcli.log import logger, warn
from gsbcli.preprocessing.content import UNLOGGED, arcsinh, normalise_and_log
from gsbcli.preprocessing.covariates import covariate_shift
from gsbcli.preprocessing.qc import MEASURES, measure_cells

_FEWEST_SHARED = 0.5
# Logged cells whose total is this near the model's (in log) were normalised as it was. The total is only
# an estimate when genes were removed after normalising.
_SAME_TOTAL, _SAME_ESTIMATED_TOTAL = 0.01, 0.1


def project_cells(adata: ad.AnnData, projection: Projection, data: DataSettings) -> np.ndarray:
    """Cells × dimensions. Genes are aligned by name, and those that are missing take their fitted mean."""
    obs = adata.obs
    if _made_with(adata, projection):
        logged, positions = as_rows(adata.X), _align(adata.var, projection)
    else:
        data = data.model_copy(update={"cofactor": projection.cofactor})
        expression = find_expression(adata, data, "the new cells")
        logger.info(f"The new cells have {DESCRIPTIONS[expression.content.kind]} in {expression.source}.")
        positions = _align(expression.var, projection)
        _warn_of_empty(select(expression.matrix, genes=positions[positions >= 0]), adata.obs_names)
        if projection.covariate_keys is not None and set(projection.covariate_keys) & set(MEASURES):
            measures = measure_cells(expression, PreprocessSettings())
            obs = obs.assign(**{name: measures[name].to_numpy() for name in measures if name not in obs})
        logged = _as_in_training(expression, projection)
    found = positions >= 0
    shared = select(logged, genes=positions[found])
    if projection.loadings is None:
        coordinates = np.tile(projection.mean.astype(np.float32), (adata.n_obs, 1))
        coordinates[:, found] = shared.toarray()
        return coordinates
    loadings = projection.encoder[found]
    coordinates = shared @ loadings - projection.mean[found] @ loadings + projection.centre
    coordinates += covariate_shift(obs, projection)
    return np.asarray(coordinates + _batch_shift(adata, projection), np.float32)


def _batch_shift(adata: ad.AnnData, projection: Projection) -> np.ndarray | float:
    """A fitted cell's own correction. A new cell gets the part that is common to its batch."""
    key, shifts = projection.batch_key, projection.batch_shifts
    if shifts is None:
        return 0.0
    if keys.BATCH_SHIFT in adata.obsm and _made_with(adata, projection):
        return adata.obsm[keys.BATCH_SHIFT][:, : shifts.shape[1]]
    known, codes = pd.Index(projection.batch_names), np.full(adata.n_obs, -1)
    if key in adata.obs and adata.obs[key].notna().any():
        codes = clean_labels(adata.obs[key], "batch_key").set_categories(known).codes
    if unknown := int((codes < 0).sum()):
        warn(
            f"{unknown:,} new cell(s) are not corrected for their batch, since their column {key!r} does not "
            f"name one of the fitted batches ({listing(known, 5)})."
        )
    return np.where(codes[:, None] < 0, 0, shifts[codes])


def _made_with(adata: ad.AnnData, projection: Projection) -> bool:
    """Whether these are cells from the very preprocessing that made the projection."""
    own = Projection.from_uns(adata.uns.get(keys.PROJECTION))
    if own is None or keys.PREPROCESSING not in adata.uns or adata.X is None:
        return False
    return np.array_equal(own.mean, projection.mean)


def places_of(var: pd.DataFrame, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted gene is in `var`, or −1, by the index or by whichever column matches more."""
    columns = [var[name] for name in var.columns if not pd.api.types.is_numeric_dtype(var[name])]
    matches = []
    for names in (var.index, *columns):
        position = pd.Series(np.arange(len(var)), index=np.asarray(names.astype(str), dtype=object))
        position = position[~position.index.duplicated()]
        matches.append(position.reindex(np.asarray(wanted, dtype=object), fill_value=-1).to_numpy())
    return max(matches, key=lambda match: int((match >= 0).sum()))


def _align(var: pd.DataFrame, projection: Projection) -> np.ndarray:
    positions = places_of(var, projection.genes)
    missing, n = projection.genes[positions < 0], len(positions)
    if n - len(missing) < _FEWEST_SHARED * n:
        folded = {re.sub(r"\W", "", name).lower() for name in var.index}
        alike = sum(re.sub(r"\W", "", name).lower() in folded for name in missing) > n / 2
        advice = (
            "They differ in case or punctuation: is it the same species?" if alike else "See `gene_key=`."
        )
        raise UsageError(
            f"Only {n - len(missing):,} of the model's {n:,} genes are in the new cells, and at least "
            f"{_FEWEST_SHARED:.0%} are needed.\nThe model has {listing(missing, 3)}; the new cells have "
            f"{listing(var.index, 3)}. {advice}"
        )
    if len(missing):
        warn(
            f"The new cells lack {len(missing):,} of the model's {n:,} genes ({listing(missing, 3)}). "
            "These take their mean in the fitted cells."
        )
    return positions


def _warn_of_empty(shared: sparse.csr_matrix, cells: pd.Index) -> None:
    empty = cells[np.diff(shared.indptr) == 0]
    if len(empty):
        warn(f"{len(empty):,} new cell(s) express none of the model's genes ({listing(empty, 3)}).")


def _as_intensities(
    matrix: sparse.csr_matrix, var: pd.DataFrame, projection: Projection
) -> sparse.csr_matrix:
    """They may come transformed or not. The form whose means are nearer the fitted ones is taken."""
    positions = places_of(var, projection.genes)
    found, forms = positions >= 0, (arcsinh(matrix, projection.cofactor or 1), matrix)
    return min(
        forms,
        key=lambda form: np.abs(np.ravel(form.mean(axis=0))[positions[found]] - projection.mean[found]).sum(),
    )


def _as_in_training(expression: Expression, projection: Projection) -> sparse.csr_matrix:
    matrix, content = expression.matrix, expression.content
    if projection.cofactor:
        return _as_intensities(matrix, expression.var, projection)
    unproven = content.kind == "logged" and not content.shows_counts  # a few scaled cells can look so
    if (
        content.cofactor
        or ((content.kind == "scaled") != bool(projection.scaled) and not unproven)
        or (content.kind in UNLOGGED and not projection.target_sum)
    ):
        fitted = "scaled" if projection.scaled else "log-normalised"
        raise GsbError(
            f"The new cells have {DESCRIPTIONS[content.kind]}, which gsb cannot turn into the {fitted} "
            "values that the model was fitted on.\n"
            "Give them in the same form as the fitted cells; `layer=` picks a layer."
        )
    if not projection.target_sum:
        return matrix
    total_genes = projection.genes if projection.total_genes is None else projection.total_genes
    positions = places_of(expression.var, total_genes)
    counted = np.zeros(matrix.shape[1], np.float32)
    counted[positions[positions >= 0]] = 1
    # Genes that are missing would have taken their usual share of the total.
    share = 1.0 if projection.total_shares is None else projection.total_shares[positions >= 0].sum()
    target = projection.target_sum * share
    values = (matrix if content.kind in UNLOGGED else unlogged(matrix, content.base)) @ sparse.diags(counted)
    if content.kind == "logged" and content.base in (None, np.e):
        tolerance = _SAME_TOTAL if content.total else _SAME_ESTIMATED_TOTAL
        if abs(np.log(np.median(row_sums(values)) / target)) < tolerance:
            return matrix
        if content.base is None:
            warn("The new cells were logged on another scale, and are renormalised as natural logs.")
    return normalise_and_log(as_rows(values), target)

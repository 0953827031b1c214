"""From a user's cells to the cells artifact."""

import copy
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import InputSettings
from gsbcli.data import keys
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.record import make_record
from gsbcli.io.cells import GROUPING_KEYS
from gsbcli.io.embeddings import coordinates_of, with_coordinates
from gsbcli.io.readers.content import DESCRIPTIONS
from gsbcli.io.readers.expression import Expression, find_expression, has_genes
from gsbcli.io.times.column import read_times
from gsbcli.log import logger, warn
from gsbcli.preprocessing import input_checks, qc, qc_summary
from gsbcli.preprocessing.genes import embed, prepare_genes

# These describe a matrix, an embedding or a graph that the artifact no longer has.
_STALE_UNS = ("log1p", "hvg", "pca", "neighbors", keys.PROJECTION, keys.COMBINED)


def preprocess_cells(adata: ad.AnnData, settings: InputSettings, seed: int) -> ad.AnnData:
    """The cells artifact. `adata` is left as it was, but the two may share memory."""
    times = read_times(adata.obs, settings.data)
    timed = ~np.isnan(times)
    if np.ptp(times[timed]) == 0:
        raise UsageError(
            f"All cells are at one time point ({times[timed][0]:g}), and a time course needs at least two.\n"
            "Check `time_key=`, or give one input for each time with `times=`."
        )
    input_checks.check_columns(adata.obs, settings)
    kept_embedding = input_checks.embedding_to_keep(adata, settings.data, has_genes(adata))
    n_dims = settings.data.n_dims
    if kept_embedding and kept_embedding != keys.EXPRESSION:
        coordinates = coordinates_of(adata, kept_embedding, n_dims, used=False)
        times = np.where(with_coordinates(coordinates, times, adata.obs_names, kept_embedding), times, np.nan)
        n_dims = coordinates.shape[1]
    expression = find_expression(adata, settings.data) if has_genes(adata) else None
    if expression:
        logger.info(f"Found {DESCRIPTIONS[expression.content.kind]} in {expression.source}.")
        measures = qc.measure_cells(expression, settings.preprocess)
    else:
        logger.info(f"There are no genes, so the embedding {kept_embedding!r} is kept as it is.")
        measures = pd.DataFrame(index=range(adata.n_obs))
    keep, table = qc.judge_cells(measures, times, settings.preprocess)
    qc_summary.check_times_survive(table)
    warnings = qc_summary.qc_warnings(table, len(expression.var) if expression else 0)
    if settings.preprocess.max_mito_percent is not None and keys.MITO_PERCENT not in measures:
        warnings.append(
            "No mitochondrial share could be measured, so its limit did nothing. See `mito_prefixes=`."
        )
    for warning in warnings:
        warn(warning)

    parts = _annotations(adata, times, measures, keep)
    summary = {
        "qc": table,
        "variance_ratio": np.zeros(0),
        "content": expression.content.kind if expression else "embedding",
        "warnings": np.array(warnings, dtype=object),
    }
    parts["uns"][keys.PREPROCESSING] = summary
    if expression:
        _add_genes(parts, expression, keep, kept_embedding, settings, seed)
    cells = ad.AnnData(**parts)
    details = settings.data.model_dump(include=set(GROUPING_KEYS)) | {"use_rep": kept_embedding or keys.PCA}
    set_record(cells, make_record("cells", seed, dict(settings), **details, n_dims=n_dims))
    return cells


def _annotations(
    adata: ad.AnnData, times: np.ndarray, measures: pd.DataFrame, keep: np.ndarray
) -> dict[str, Any]:
    """obs, obsm and uns of the cells to keep."""
    obs = adata.obs.drop(columns=[keys.TOTAL_COUNTS, keys.N_GENES, keys.MITO_PERCENT], errors="ignore")
    obs.index = unique_names(obs.index, "cell")
    obs = obs.assign(**{keys.TIME: times}, **{name: measures[name].to_numpy() for name in measures})[keep]
    obsm = {}
    for key, value in adata.obsm.items():
        kept = (value.tocsr() if sparse.issparse(value) else value)[keep]
        obsm[key] = kept.set_axis(obs.index) if isinstance(kept, pd.DataFrame) else kept
    uns = {key: copy.deepcopy(value) for key, value in adata.uns.items() if key not in _STALE_UNS}
    return {"obs": obs.copy(), "obsm": obsm, "uns": uns}


def _add_genes(
    parts: dict[str, Any],
    expression: Expression,
    keep: np.ndarray,
    kept_embedding: str | None,
    settings: InputSettings,
    seed: int,
) -> None:
    genes = prepare_genes(expression, keep, settings.preprocess)
    parts.update(
        X=genes.logged, var=genes.var, layers={} if genes.counts is None else {keys.COUNTS: genes.counts}
    )
    uns = parts["uns"]
    uns["log1p"] = {}  # scanpy looks for this before it takes a log
    if kept_embedding is None:
        wanted = max(settings.preprocess.n_components, settings.data.n_dims or 0)
        parts["obsm"][keys.PCA], projection, explained = embed(genes, wanted, seed)
        uns[keys.PREPROCESSING]["variance_ratio"] = explained
        uns[keys.PROJECTION] = projection.to_uns()
    elif kept_embedding == keys.EXPRESSION:
        uns[keys.PROJECTION] = genes.identity.to_uns()

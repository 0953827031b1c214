"""From a user's cells to the cells artifact."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli import console
from gsbcli.config.schema import Config
from gsbcli.errors import UsageError
from gsbcli.io import keys
from gsbcli.io.h5ad import set_record
from gsbcli.io.readers import input_paths, read_time_course
from gsbcli.io.readers.content import DESCRIPTIONS
from gsbcli.io.readers.expression import Expression, find_expression, has_genes
from gsbcli.io.readers.names import unique
from gsbcli.io.record import make_record
from gsbcli.io.times import read_times
from gsbcli.preprocessing import given, qc, qc_summary
from gsbcli.preprocessing.genes import embed, prepare_genes
from gsbcli.preprocessing.streaming import dask_session, should_stream

__all__ = ["input_paths", "preprocess_adata", "preprocessed"]

# These describe a matrix, an embedding or a graph that the artifact no longer has.
_STALE_UNS = ("log1p", "hvg", "pca", "neighbors", keys.PROJECTION, keys.COMBINED)


@contextmanager
def preprocessed(inputs: list[Path], config: Config) -> Iterator[ad.AnnData]:
    """The cells artifact. Write it inside the block: a streamed matrix is only computed then."""
    lazy = should_stream(inputs, config)
    with dask_session(config) if lazy else nullcontext():
        yield _preprocess(read_time_course(inputs, config, lazy), config)


def preprocess_adata(adata: ad.AnnData, config: Config) -> ad.AnnData:
    """The cells artifact. It shares no memory with `adata`, which is left as it was."""
    return _preprocess(adata, config).copy()


def _preprocess(adata: ad.AnnData, config: Config) -> ad.AnnData:
    times = read_times(adata.obs, config.data)
    timed = ~np.isnan(times)
    if np.ptp(times[timed]) == 0:
        raise UsageError(
            f"All cells are at one time point ({times[timed][0]:g}), and a time course needs at least two.\n"
            "Check --time-key, or give one input for each time with --times."
        )
    given.check_label_key(adata.obs, config.data.label_key)
    kept_embedding = given.embedding_to_keep(adata, config.data, has_genes(adata), timed)
    expression = find_expression(adata, config.data) if has_genes(adata) else None
    if expression:
        console.info(f"Found {DESCRIPTIONS[expression.content.kind]} in {expression.source}.")
        measures = qc.measure_cells(expression, config.preprocess)
    else:
        console.info(f"There are no genes, so the embedding {kept_embedding!r} is kept as it is.")
        measures = pd.DataFrame(index=range(adata.n_obs))
    keep, table = qc.judge_cells(measures, times, config.preprocess)
    if len(measures.columns):
        qc_summary.show_qc(table)
    qc_summary.check_times_survive(table)
    warnings = qc_summary.doubts(table, len(expression.var) if expression else 0)
    if config.preprocess.max_mito_percent is not None and keys.MITO_PERCENT not in measures:
        warnings.append(
            "No mitochondrial share could be measured, so its limit did nothing. See --mito-prefix."
        )
    for warning in warnings:
        console.warn(warning)

    parts = _annotations(adata, times, measures, keep, config)
    summary = {
        "qc": table,
        "variance_ratio": np.zeros(0),
        "content": expression.content.kind if expression else "embedding",
        "warnings": np.array(warnings, dtype=object),
    }
    parts["uns"][keys.PREPROCESSING] = summary
    if expression:
        _add_genes(parts, expression, keep, kept_embedding, config)
    cells = ad.AnnData(**parts)
    details = {"label_key": config.data.label_key, "use_rep": kept_embedding or keys.PCA}
    set_record(
        cells, make_record("cells", config, ("data", "preprocess"), **details, n_dims=config.data.n_dims)
    )
    return cells


def _annotations(
    adata: ad.AnnData, times: np.ndarray, measures: pd.DataFrame, keep: np.ndarray, config: Config
) -> dict[str, Any]:
    """obs, obsm and uns of the cells to keep."""
    obs = adata.obs.drop(columns=[keys.TOTAL_COUNTS, keys.N_GENES, keys.MITO_PERCENT], errors="ignore")
    obs.index = unique(obs.index, "cell")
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
    config: Config,
) -> None:
    genes = prepare_genes(expression, keep, config)
    parts.update(
        X=genes.logged, var=genes.var, layers={} if genes.counts is None else {keys.COUNTS: genes.counts}
    )
    uns = parts["uns"]
    uns["log1p"] = {}  # scanpy looks for this before it takes a log
    if kept_embedding is None:
        parts["obsm"][keys.PCA], projection, uns[keys.PREPROCESSING]["variance_ratio"] = embed(genes, config)
        uns[keys.PROJECTION] = projection.to_uns()
    elif kept_embedding == keys.EXPRESSION:
        uns[keys.PROJECTION] = genes.identity.to_uns()

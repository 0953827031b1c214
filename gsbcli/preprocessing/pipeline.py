"""From a user's cells to the cells artifact."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import InputSettings, PreprocessSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.names import unique_names
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.record import make_record
from gsbcli.io.cells import GROUPING_KEYS, labels_of
from gsbcli.io.embeddings import coordinates_of, with_coordinates
from gsbcli.io.readers.blocks import block_threads
from gsbcli.io.readers.content import DESCRIPTIONS
from gsbcli.io.readers.expression import Expression, find_expression, has_genes
from gsbcli.io.readers.gene_lists import find_genes, read_gene_list
from gsbcli.io.times.column import read_times
from gsbcli.log import logger, note_choice, warn
from gsbcli.parallel import thread_count
from gsbcli.preprocessing import input_checks, qc, qc_summary
from gsbcli.preprocessing.batches import BatchDesign, batch_design, correct_batches, strata_of
from gsbcli.preprocessing.covariates import Covariates, covariates_of
from gsbcli.preprocessing.droplets import find_droplets
from gsbcli.preprocessing.genes import Genes, embed, prepare_genes
from gsbcli.preprocessing.new_cells import places_of
from gsbcli.preprocessing.umap_layout import umap_of

# These describe a matrix, an embedding or a graph that the artifact no longer has.
_STALE_UNS = ("log1p", "hvg", "pca", "neighbors", keys.PROJECTION, keys.COMBINED, keys.AXES)
_MOST_THREADS = 4  # the work is bound by memory's speed, and each thread holds a block


def preprocess_cells(
    adata: ad.AnnData, settings: InputSettings, runtime: Runtime, consume: bool = False
) -> ad.AnnData:
    """The cells artifact, whose X and counts share indices. To `consume` `adata` saves a copy of it."""
    with block_threads(min(thread_count(runtime.threads), _MOST_THREADS)):
        return _preprocess(adata, settings, runtime, consume)


def _preprocess(adata: ad.AnnData, settings: InputSettings, runtime: Runtime, consume: bool) -> ad.AnnData:
    data, steps = settings.data, settings.preprocess
    times, n_dims = read_times(adata.obs, data), data.n_dims
    input_checks.check_times(times)
    input_checks.check_columns(adata.obs, settings)
    kept_embedding = input_checks.embedding_to_keep(adata, data, has_genes(adata))
    input_checks.check_own_pca(kept_embedding, steps)
    if kept_embedding and kept_embedding != keys.EXPRESSION:
        given = coordinates_of(adata, kept_embedding, n_dims, used=False)
        times = np.where(with_coordinates(given, times, adata.obs_names, kept_embedding), times, np.nan)
        n_dims = given.shape[1]
        names = adata.uns.get(keys.AXES, [f"dimension {at + 1} of {kept_embedding}" for at in range(n_dims)])
        input_checks.check_spread(given[~np.isnan(times)].var(axis=0), names)
    expression = find_expression(adata, data) if has_genes(adata) else None
    if expression:
        _note_expression(expression, replaces_pca=kept_embedding is None and keys.PCA in adata.obsm)
    else:
        note_choice(f"There are no genes, so the embedding {kept_embedding!r} is used.")
    if consume:
        adata.X = adata.raw = None
        for layer in list(adata.layers):
            del adata.layers[layer]
    elif expression:
        expression = replace(expression, matrix=expression.matrix.copy())

    measures, keep, summary = _quality_control(expression, adata.obs, times, steps)
    parts = _annotations(adata, times, measures, keep)
    parts["uns"][keys.PREPROCESSING] = summary
    design = _batches(parts["obs"], settings)
    if expression:
        covariates = _covariates(parts["obs"], settings)
        genes = prepare_genes(
            expression, keep, _excluded(expression.var, settings), covariates, design, steps
        )
        _add_genes(parts, genes, as_embedding=kept_embedding == keys.EXPRESSION)
        if kept_embedding is None:
            _add_components(parts, genes, max(steps.n_components, n_dims or 0), design, runtime)
        elif keys.LOADINGS in adata.varm:
            parts["varm"] = {keys.LOADINGS: _own_loadings(adata, genes.var)}
    cells, rep = ad.AnnData(**parts), kept_embedding or keys.PCA
    if design and kept_embedding:
        shift, _ = correct_batches(coordinates := coordinates_of(cells, rep, n_dims), design, runtime)
        cells.obsm[rep], cells.obsm[keys.BATCH_SHIFT] = coordinates + shift, shift
    if steps.umap:
        _add_umap(cells, rep, n_dims or (None if kept_embedding else cells.obsm[rep].shape[1]), runtime.seed)
    details = data.model_dump(include=set(GROUPING_KEYS)) | {"use_rep": rep, "n_dims": n_dims}
    set_record(cells, make_record("cells", runtime.seed, dict(settings), **details))
    return cells


def _note_expression(expression: Expression, replaces_pca: bool) -> None:
    cofactor = expression.content.cofactor
    transform = (
        f" They become arcsinh(x / {cofactor:g}); `cofactor=` sets another divisor." if cofactor else ""
    )
    note_choice(f"Found {DESCRIPTIONS[expression.content.kind]} in {expression.source}.{transform}")
    if replaces_pca:
        variable = " and variable genes" * (keys.VARIABLE in expression.var)
        note_choice(f"The input's own {keys.PCA}{variable} will be replaced. `use_rep={keys.PCA}` keeps it.")


def _quality_control(
    expression: Expression | None, obs: pd.DataFrame, times: np.ndarray, settings: PreprocessSettings
) -> tuple[pd.DataFrame, np.ndarray, dict[str, Any]]:
    """Each cell's measures, the cells to keep, and the summary for uns."""
    measures = qc.measure_cells(expression, settings) if expression else pd.DataFrame(index=range(len(obs)))
    droplets, empty = None, np.zeros(len(obs), bool)
    if expression and keys.TOTAL_COUNTS in measures:
        totals = measures[keys.TOTAL_COUNTS].to_numpy()
        droplets = find_droplets(expression.matrix, totals, _samples(obs, times))
        empty = droplets.empty
    keep, table = qc.judge_cells(measures, times, empty, settings)
    qc_summary.check_times_survive(table)
    warnings = qc_summary.droplet_warnings(droplets, totals, times, keep) if droplets else []
    warnings += qc_summary.qc_warnings(table, len(expression.var) if expression else 0)
    if settings.max_mito_percent is not None and keys.MITO_PERCENT not in measures:
        warnings.append(
            "No mitochondrial share could be measured, so its limit did nothing. See `mito_prefixes=`."
        )
    for warning in warnings:
        warn(warning)
    summary = {
        "qc": table,
        "variance_ratio": np.zeros(0),
        "content": expression.content.kind if expression else "embedding",
        "warnings": np.array(warnings, dtype=object),
    }
    return measures, keep, summary


def _samples(obs: pd.DataFrame, times: np.ndarray) -> list[np.ndarray]:
    """The rows of each time in each input."""
    timed = np.flatnonzero(~np.isnan(times))
    inputs = pd.Categorical(obs[keys.INPUT]).codes if keys.INPUT in obs else np.zeros(len(obs))
    return [timed[own] for own in pd.Series(timed).groupby([times[timed], inputs[timed]]).indices.values()]


def _batches(obs: pd.DataFrame, settings: InputSettings) -> BatchDesign | None:
    key = settings.preprocess.batch_key
    if (batches := labels_of(obs, key, "batch_key")) is None:
        return None
    conditions = labels_of(obs, settings.data.condition_key, "condition_key")
    return batch_design(str(key), batches, obs[keys.TIME].to_numpy(), conditions)


def _covariates(obs: pd.DataFrame, settings: InputSettings) -> Covariates | None:
    if not (names := settings.preprocess.regress_out):
        return None
    conditions = labels_of(obs, settings.data.condition_key, "condition_key")
    return covariates_of(obs, names, strata_of(obs[keys.TIME].to_numpy(), conditions))


def _excluded(var: pd.DataFrame, settings: InputSettings) -> np.ndarray:
    if not (given := settings.preprocess.exclude_genes):
        return np.zeros(len(var), bool)
    names = read_gene_list(Path(given), settings.data.encoding) if isinstance(given, str) else given
    excluded = find_genes(names, var, "`exclude_genes=`")
    logger.info(f"{excluded.sum():,} genes are left out of the embedding.")
    return excluded


def _annotations(
    adata: ad.AnnData, times: np.ndarray, measures: pd.DataFrame, keep: np.ndarray
) -> dict[str, Any]:
    """obs, obsm and uns of the cells to keep."""
    obs = adata.obs.drop(columns=list(qc.MEASURES), errors="ignore")
    obs.index = unique_names(obs.index, "cell")
    obs = obs.assign(**{keys.TIME: times}, **{name: measures[name].to_numpy() for name in measures})[keep]
    obsm = {}
    for key, value in adata.obsm.items():
        kept = (value.tocsr() if sparse.issparse(value) else value)[keep]
        obsm[key] = kept.set_axis(obs.index) if isinstance(kept, pd.DataFrame) else kept
    uns = {key: copy.deepcopy(value) for key, value in adata.uns.items() if key not in _STALE_UNS}
    return {"obs": obs.copy(), "obsm": obsm, "uns": uns}


def _add_genes(parts: dict[str, Any], genes: Genes, as_embedding: bool) -> None:
    layers = {} if genes.counts is None else {keys.COUNTS: genes.counts}
    parts.update(X=genes.logged, var=genes.var, layers=layers)
    parts["uns"]["log1p"] = {}  # scanpy looks for this before it takes a log
    if as_embedding:
        parts["uns"][keys.PROJECTION] = genes.identity.to_uns()


def _own_loadings(adata: ad.AnnData, var: pd.DataFrame) -> np.ndarray:
    """Those of the user's PCA, for the genes in `var`. By them a model leads back from it to genes."""
    own, places = np.asarray(adata.varm[keys.LOADINGS]), places_of(var, adata.var_names.to_numpy())
    loadings = np.zeros((len(var), *own.shape[1:]), own.dtype)
    loadings[places[places >= 0]] = own[places >= 0]
    return loadings


def _add_components(
    parts: dict[str, Any], genes: Genes, count: int, design: BatchDesign | None, runtime: Runtime
) -> None:
    components, obsm, uns = embed(genes, count, design, runtime), parts["obsm"], parts["uns"]
    obsm[keys.PCA], uns[keys.PROJECTION] = components.coordinates, components.projection.to_uns()
    uns[keys.PREPROCESSING]["variance_ratio"] = components.variance_ratio
    obsm.pop(keys.BATCH_SHIFT, None)  # of an earlier run
    if components.batch_shift is not None:
        obsm[keys.BATCH_SHIFT] = components.batch_shift


def _add_umap(cells: ad.AnnData, rep: str, n_dims: int | None, seed: int) -> None:
    layout = umap_of(coordinates_of(cells, rep, n_dims), seed)
    if keys.UMAP in cells.obsm:
        name = unique_names(pd.Index([*cells.obsm, f"{keys.UMAP}_original"]))[-1]
        cells.obsm[name] = cells.obsm[keys.UMAP]
        logger.info(f"The input's own UMAP is kept as {name!r}.")
    cells.obsm[keys.UMAP] = layout

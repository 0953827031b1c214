"""The genes that go with each fate, and their trends along it."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, stats

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError, UsageError
from gsbcli.io.artifacts.h5ad import details_of
from gsbcli.io.cells import coordinates_of
from gsbcli.io.provenance import rows_of
from gsbcli.neighbours import subsample
from gsbcli.preprocessing.content import log_normalised

_MOST_CELLS_FOR_TRENDS = 50_000


def rank_drivers(fates: ad.AnnData, cells: ad.AnnData) -> pd.DataFrame:
    """`cells` holds the measured expression. Decoded expression would only hand back the embedding."""
    rows, labels, times = _rows_in(cells, fates), details_of(fates)["labels"], fates.obs[keys.TIME].to_numpy()
    return _rank(
        log_normalised(cells)[rows], _shares(fates, labels), times, cells.var_names.to_numpy(object), labels
    )


def gene_trends(fates: ad.AnnData, cells: ad.AnnData, seed: int) -> pd.DataFrame:
    """A row for each fate and gene, and a column for each time."""
    rows, details = _rows_in(cells, fates), details_of(fates)
    rep = details["use_rep"]
    # Expression is regressed on the embedding, whose expected path is known, over cells of all times.
    if rep in cells.obsm or rep == keys.EXPRESSION:
        coordinates = coordinates_of(cells, rep, details["n_dims"], False)
        rows = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
        coordinates = coordinates[rows]
    else:
        coordinates = np.asarray(fates.obsm[rep])
    few = subsample(len(rows), _MOST_CELLS_FOR_TRENDS, np.random.default_rng(seed))
    return _trends(
        log_normalised(cells)[rows[few]], coordinates[few], fates, cells.var_names.to_numpy(object)
    )


def _rows_in(cells: ad.AnnData, fates: ad.AnnData) -> np.ndarray:
    if cells.X is None or not cells.n_vars:
        raise UsageError(
            "Drivers need expression, and the cells have no genes. Give `data=` cells that have."
        )
    rep, times = details_of(fates)["use_rep"], fates.obs[keys.TIME].to_numpy()
    return rows_of(TimeCourse(fates.obs_names, np.asarray(fates.obsm[rep]), times, rep), cells, "The data")


def _shares(fates: ad.AnnData, labels: list[str]) -> np.ndarray:
    """In the order of `labels`. Columns keep their place where a name could not be stored."""
    table = fates.obsm[keys.FATES]
    if table.shape[1] != len(labels):
        raise GsbError(
            f"The fates have {table.shape[1]} columns for {len(labels)} labels. Run `gsbcli.fates` again."
        )
    return np.asarray(table[labels] if set(table) == set(labels) else table)


def _rank(
    expression: sparse.csr_matrix, shares: np.ndarray, times: np.ndarray, genes: np.ndarray, labels: list[str]
) -> pd.DataFrame:
    """Regress each gene on each fate's probability, with a mean of its own for every time point."""
    groups, shares = [times == time for time in np.unique(times)], shares.copy()
    freedom = len(times) - len(groups) - 1
    if freedom < 2:
        raise GsbError(f"Drivers need more than {len(times)} starting cells. Find fates with `start='all'`.")
    expression = expression.astype(np.float64)
    squares = total = np.asarray(expression.power(2).sum(axis=0)).ravel()
    for group in groups:
        shares[group] -= shares[group].mean(axis=0)
        squares = squares - (expression.T @ group.astype(float)) ** 2 / group.sum()
    varies, tables = squares > 1e-10 * total, []
    for label, share in zip(labels, shares.T, strict=True):
        if share @ share < 1e-12:
            continue
        product = np.where(varies, expression.T @ share, 0)
        correlation = (product / np.sqrt(np.where(varies, squares, 1) * (share @ share))).clip(
            -1 + 1e-12, 1 - 1e-12
        )
        p_values = 2 * stats.t.sf(np.abs(correlation) * np.sqrt(freedom / (1 - correlation**2)), freedom)
        columns = {"correlation": correlation, "effect": product / (share @ share), "p_value": p_values}
        table = pd.DataFrame({"fate": label, "gene": genes} | columns)
        table["q_value"] = stats.false_discovery_control(p_values)
        tables.append(
            table.sort_values("correlation", ascending=False, kind="stable").assign(
                rank=np.arange(len(genes)) + 1
            )
        )
    if not tables:
        raise GsbError(
            "All starting cells have the same fates, so no gene can go with one. Start from other cells."
        )
    return pd.concat(tables, ignore_index=True)


def _trends(
    expression: sparse.csr_matrix, coordinates: np.ndarray, fates: ad.AnnData, genes: np.ndarray
) -> pd.DataFrame:
    paths, centre = fates.uns[keys.MEAN_PATHS], coordinates.mean(axis=0, dtype=float)
    slopes = expression.T @ np.linalg.pinv(coordinates - centre, rcond=1e-6).T
    means = np.asarray(expression.mean(axis=0, dtype=float)).reshape(-1, 1)
    digits = max(0, 4 - int(np.floor(np.log10(np.ptp(paths["times"])))))
    columns, tables = (
        [f"time_{np.format_float_positional(time, digits, trim='-')}" for time in paths["times"]],
        [],
    )
    for label, path in zip(details_of(fates)["labels"], paths["coordinates"], strict=True):
        if np.isfinite(path).all():
            values = pd.DataFrame(means + slopes @ (path - centre).T, columns=columns)
            tables.append(pd.concat([pd.DataFrame({"fate": label, "gene": genes}), values], axis=1))
    return pd.concat(tables).drop_duplicates(["fate", "gene"])

"""The genes that go with each fate, and their trends along it."""

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.analysis.fates.expression import log_expression
from gsbcli.analysis.fates.shuffling import GeneTally, evidence
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.errors import GsbError, UsageError
from gsbcli.io.artifacts.h5ad import fates_details
from gsbcli.io.artifacts.provenance import rows_of
from gsbcli.io.cells import coordinates_of
from gsbcli.neighbours import subsample
from gsbcli.progress import track

_MOST_CELLS_FOR_TRENDS = 50_000
_LEAST_SQUARES = 1e-12  # of a fate that differs between cells


def rank_drivers(fates: ad.AnnData, cells: ad.AnnData) -> pd.DataFrame:
    """Regress each gene on each fate's probability, with a mean of its own for every time point.

    `cells` holds the measured expression. Decoded expression would only hand back the embedding.
    """
    rows, labels = _rows_in(cells, fates), fates_details(fates).labels
    known, times = np.unique(fates.obs[keys.TIME].to_numpy(), return_inverse=True)
    if len(times) - len(known) < 3:
        raise GsbError(f"Drivers need more than {len(times)} starting cells. Find fates with `start='all'`.")
    shares, groups = _centred_shares(fates), [times == time for time in range(len(known))]
    if not len(varying := np.flatnonzero(np.square(shares).sum(axis=0) >= _LEAST_SQUARES)):
        raise GsbError(
            "All starting cells have the same fates, so no gene can go with one. Start from other cells."
        )
    tally, products = GeneTally(len(known), cells.n_vars), np.zeros((cells.n_vars, len(labels)))
    with track("Reading expression", len(rows)) as show:
        for places, block in log_expression(cells, rows):
            tally.add(block, times[places])
            products += block.T @ shares[places]
            show(tally.n_cells.sum())
    squares, histograms, tables = tally.deviations.sum(axis=0), tally.histograms(), []
    for fate in varying:
        share, product = shares[:, fate], np.where(squares > 0, products[:, fate], 0)
        strength = evidence(product, histograms, [share[group] for group in groups])
        p_values = (2 * np.exp(-strength)).clip(max=1)
        columns = {
            "correlation": (product / np.sqrt(squares.clip(min=1e-300) * (share @ share))).clip(-1, 1),
            "effect": product / (share @ share),
            "p_value": p_values,
            "q_value": _benjamini_hochberg(p_values),
            "rank": 0,
            "score": np.sign(product) * np.sqrt(2 * strength),
            "n_expressing": tally.n_expressing,
        }
        table = pd.DataFrame({"fate": labels[fate], "gene": cells.var_names.to_numpy(object)} | columns)
        table = table.sort_values("score", ascending=False, kind="stable")
        tables.append(table.assign(rank=np.arange(len(table)) + 1))
    return pd.concat(tables, ignore_index=True)


def gene_trends(fates: ad.AnnData, cells: ad.AnnData, seed: int) -> pd.DataFrame:
    """A row for each fate and gene, and a column for each time."""
    rows, details = _rows_in(cells, fates), fates_details(fates)
    rep, paths = details.use_rep, fates.uns[keys.MEAN_PATHS]
    # Expression is regressed on the embedding, whose expected path is known, over cells of all times.
    if rep in cells.obsm or rep == keys.EXPRESSION:
        coordinates = coordinates_of(cells, rep, details.n_dims, False)
        rows = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
        few = subsample(len(rows), _MOST_CELLS_FOR_TRENDS, np.random.default_rng(seed))
        coordinates = coordinates[rows[few]]
    else:
        few = subsample(len(rows), _MOST_CELLS_FOR_TRENDS, np.random.default_rng(seed))
        coordinates = np.asarray(fates.obsm[rep])[few]
    centre = coordinates.mean(axis=0, dtype=float)
    weights = np.column_stack([np.full(len(few), 1 / len(few)), np.linalg.pinv(coordinates - centre, 1e-6).T])
    fitted = np.zeros((cells.n_vars, weights.shape[1]))  # each gene's mean, and its slopes
    for places, block in log_expression(cells, rows[few]):
        fitted += block.T @ weights[places]
    digits = max(0, 4 - int(np.floor(np.log10(np.ptp(paths["times"])))))
    columns = [f"time_{np.format_float_positional(time, digits, trim='-')}" for time in paths["times"]]
    tables = []
    for label, path in zip(details.labels, paths["coordinates"], strict=True):
        if np.isfinite(path).all():
            names = pd.DataFrame({"fate": label, "gene": cells.var_names.to_numpy(object)})
            values = pd.DataFrame(fitted[:, :1] + fitted[:, 1:] @ (path - centre).T, columns=columns)
            tables.append(pd.concat([names, values], axis=1))
    if not tables:  # every starting cell dies
        return pd.DataFrame(columns=["fate", "gene", *columns])
    return pd.concat(tables).drop_duplicates(["fate", "gene"])


def _rows_in(cells: ad.AnnData, fates: ad.AnnData) -> np.ndarray:
    if cells.X is None or not cells.n_vars:
        raise UsageError(
            "Drivers need expression, and the cells have no genes. Give `data=` cells that have."
        )
    rep, times = fates_details(fates).use_rep, fates.obs[keys.TIME].to_numpy()
    return rows_of(TimeCourse(fates.obs_names, np.asarray(fates.obsm[rep]), times, rep), cells, "The data")


def has_varying_fates(fates: ad.AnnData) -> bool:
    return bool((np.square(_centred_shares(fates)).sum(axis=0) >= _LEAST_SQUARES).any())


def _centred_shares(fates: ad.AnnData) -> np.ndarray:
    """Less their mean at each time."""
    shares, times = _shares(fates, fates_details(fates).labels), fates.obs[keys.TIME].to_numpy()
    for time in np.unique(times):
        shares[times == time] -= shares[times == time].mean(axis=0)
    return shares


def _shares(fates: ad.AnnData, labels: list[str]) -> np.ndarray:
    """A copy, in the order of `labels`. Columns keep their place where a name could not be stored."""
    table = fates.obsm[keys.FATES]
    if table.shape[1] != len(labels):
        raise GsbError(
            f"The fates have {table.shape[1]} columns for {len(labels)} labels. Run `gsbcli.fates` again."
        )
    return np.array(table[labels] if set(table) == set(labels) else table, dtype=float)


def _benjamini_hochberg(p_values: np.ndarray) -> np.ndarray:
    order, q_values = np.argsort(-p_values), np.empty(len(p_values))
    q_values[order] = np.minimum.accumulate(p_values[order] * (len(order) / np.arange(len(order), 0, -1)))
    return q_values

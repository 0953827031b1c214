"""Each gene's measured mean over time, with its band, in groups of cells."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.analysis.genes.ancestry import Ancestry
from gsbcli.analysis.genes.bands import Band, WeightedMeans, replicate_band
from gsbcli.analysis.genes.expression import MeasuredGenes
from gsbcli.progress import track

COLUMNS = ["gene", "time", "mean", "low", "high", "n_cells", "interval_from"]
_VALUES_AT_ONCE = 8_000_000  # of genes × groups × times × replicates; more genes take further passes
Weights: TypeAlias = np.ndarray | sparse.csr_array


def trends_by_fate(ancestry: Ancestry, genes: MeasuredGenes, replicates: np.ndarray | None) -> pd.DataFrame:
    """Snapshots do not tell how sharp fates are, so a band also covers fates that are twice as sharp."""
    weights = ancestry.weights(), ancestry.sharpened().weights()
    return _trends(genes, ancestry.rows, ancestry.times, replicates, ancestry.fates, *weights).rename(
        columns={"group": "fate"}
    )


def trends_by_label(
    genes: MeasuredGenes,
    rows: np.ndarray,
    times: np.ndarray,
    labels: pd.Categorical | None,
    replicates: np.ndarray | None,
) -> pd.DataFrame:
    """Without `labels`, of all the cells."""
    if labels is None:
        return _trends(genes, rows, times, replicates, [""], np.ones((len(rows), 1))).drop(columns="group")
    known = np.flatnonzero(labels.codes >= 0)
    members = sparse.csr_array(
        (np.ones(len(known)), (known, labels.codes[known])), (len(rows), len(labels.categories))
    )
    return _trends(genes, rows, times, replicates, list(labels.categories), members).rename(
        columns={"group": "label"}
    )


def _trends(
    genes: MeasuredGenes,
    rows: np.ndarray,
    times: np.ndarray,
    replicates: np.ndarray | None,
    groups: Sequence[str],
    weights: Weights,
    sharper: np.ndarray | None = None,
) -> pd.DataFrame:
    """`replicates` numbers each cell's, with -1 for none. A row for each group, gene and time with cells."""
    known, steps = np.unique(times, return_inverse=True)
    replicates = np.full(len(rows), -1) if replicates is None else replicates
    samples = [np.unique(replicates[(steps == step) & (replicates >= 0)]) for step in range(len(known))]
    width = len(groups) * (4 * len(known) + sum(map(len, samples)))
    batches = np.array_split(
        np.arange(len(genes.var)), min(len(genes.var), 1 + width * len(genes.var) // _VALUES_AT_ONCE)
    )
    tables, done = [], 0
    with track("Reading expression", len(rows) * len(batches)) as show:
        for batch in batches:
            found = [_Snapshot(len(groups), len(batch), own) for own in samples]
            for step, places, block in genes.only(batch).blocks_by(rows, steps):
                found[step].add(
                    block, weights[places], None if sharper is None else sharper[places], replicates[places]
                )
                show(done := done + len(places))
            tables += [one.table(batch).assign(time=time) for time, one in zip(known, found, strict=True)]
    table = pd.concat(tables).sort_values(["group", "gene", "time"], ignore_index=True)
    names = {"group": np.array(groups, object)[table["group"]], "gene": genes.names[table["gene"]]}
    return table.assign(**names)[["group", *COLUMNS]]


class _Snapshot:
    """One time's sums: of all its cells, under sharper fates, and of each of its replicates."""

    def __init__(self, n_groups: int, n_genes: int, replicates: np.ndarray) -> None:
        self._pooled, self._replicates = WeightedMeans(n_groups, n_genes), replicates
        # The first is of the sharper fates.
        self._sums, self._weights = (np.zeros((1 + len(replicates), n_groups, size)) for size in (n_genes, 1))

    def add(
        self, block: sparse.csr_matrix, weights: Weights, sharper: np.ndarray | None, replicates: np.ndarray
    ) -> None:
        self._pooled.add(block, weights)
        if sharper is not None:
            self._add_part(0, block, sharper)
        for code in np.unique(replicates[replicates >= 0]):
            own = np.flatnonzero(replicates == code)
            self._add_part(1 + int(np.searchsorted(self._replicates, code)), block[own], weights[own])

    def _add_part(self, part: int, block: sparse.csr_matrix, weights: Weights) -> None:
        product = block.T @ weights.astype(float)
        self._sums[part] += (product.toarray() if sparse.issparse(product) else product).T
        self._weights[part, :, 0] += weights.sum(axis=0, dtype=float)

    def table(self, genes: np.ndarray) -> pd.DataFrame:
        band, means = self._pooled.band(), self._sums / np.where(self._weights > 0, self._weights, np.nan)
        between = replicate_band(band.mean, means[1:], self._weights[1:])
        band, doubt = band.covering(between), np.nan_to_num(np.abs(means[0] - band.mean))
        band = Band(band.mean, self._pooled.clipped(band.low - doubt), band.high + doubt)
        present = np.flatnonzero(self._pooled.weight > 0)
        columns = {
            "group": present.repeat(len(genes)),
            "gene": np.tile(genes, len(present)),
            **{name: getattr(band, name)[present].ravel() for name in ("mean", "low", "high")},
            "n_cells": self._pooled.n_cells[present].repeat(len(genes)),
            "interval_from": np.array(["replicates", "cells"], object)[
                np.isnan(between.low[present]).ravel().astype(int)
            ],
        }
        return pd.DataFrame(columns)

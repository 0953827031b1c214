"""What a treatment does to each gene: over all cells, and within each label."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.analysis.genes.differential import Pseudobulks, p_values
from gsbcli.analysis.genes.expression import MeasuredGenes
from gsbcli.analysis.genes.false_discovery import p_and_q_values
from gsbcli.io.readers.blocks import with_values
from gsbcli.io.readers.content import unlogged

POOLED_COLUMNS = ["gene", "difference", "time", "score", "rank", "p_value", "q_value", "evidence_from"]
BY_LABEL_COLUMNS = ["label", "gene", "difference", "time", "p_value", "q_value", "evidence_from"]
FEWEST_CELLS = 5  # of a sample
_VALUES_AT_ONCE = 6_000_000  # of samples × genes; more labels take further passes
_SAMPLE = ["label", "time", "treated", "replicate"]


def pooled_responses(cells: pd.DataFrame, genes: MeasuredGenes) -> pd.DataFrame:
    """`cells` has each one's `row`, `time`, `replicate` (a number, or -1) and whether it is `treated`.

    `score` is the root mean square over times of the difference, less what its noise alone would give.
    """
    for _, response in _responses(cells.assign(label=0), genes, fewest=2):
        excess = (response.differences**2 - response.variances).mean(axis=0)
        table = response.table(genes.names, np.abs(response.differences).argmax(axis=0), slice(None))
        table = table.assign(score=np.sqrt(excess.clip(min=0))).iloc[np.argsort(-excess, kind="stable")]
        return table.assign(rank=np.arange(len(table)) + 1)[POOLED_COLUMNS].reset_index(drop=True)
    return pd.DataFrame(columns=POOLED_COLUMNS)


def responses_by_label(cells: pd.DataFrame, genes: MeasuredGenes) -> pd.DataFrame:
    """`cells` also has a `label`. Within one, a change in the labels' shares cannot pass for regulation.

    A gene's time is that of its largest difference beyond the noise, as a label may have few cells at some.
    """
    tables = []
    for label, response in _responses(cells.dropna(subset="label"), genes, FEWEST_CELLS):
        clearest = (np.abs(response.differences) - 2 * np.sqrt(response.sampling)).argmax(axis=0)
        table = response.table(genes.names, clearest, response.is_seen).assign(label=label)
        order = np.lexsort((-table["difference"].abs(), table["p_value"]))
        tables.append(table[BY_LABEL_COLUMNS].iloc[order])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=BY_LABEL_COLUMNS)


@dataclass(frozen=True)
class _Response:
    """Of one label."""

    times: np.ndarray
    differences: np.ndarray  # (times, genes), in mean log expression
    sampling: np.ndarray  # their variances from the cells alone
    variances: np.ndarray  # or from the replicates, where both arms have several
    is_seen: np.ndarray  # (genes,)
    p_values: np.ndarray
    evidence_from: str

    def table(self, names: np.ndarray, steps: np.ndarray, kept: np.ndarray | slice) -> pd.DataFrame:
        p, q = p_and_q_values(self.p_values[kept])
        differences = self.differences[steps, np.arange(len(steps))]
        columns = {"gene": names[kept], "difference": differences[kept], "time": self.times[steps][kept]}
        return pd.DataFrame(columns | {"p_value": p, "q_value": q, "evidence_from": self.evidence_from})


def _responses(cells: pd.DataFrame, genes: MeasuredGenes, fewest: int) -> Iterator[tuple[object, _Response]]:
    """For each label that both arms have at some time."""
    named = _in_both_arms(cells[cells["replicate"] >= 0].assign(label=0), FEWEST_CELLS)
    replicated = bool((named.drop_duplicates(_SAMPLE).groupby("time").size() > 2).any())
    if replicated:
        cells, fewest = _followed_over_time(cells[cells["replicate"] >= 0]), FEWEST_CELLS
    else:
        cells = cells.assign(replicate=cells["treated"].astype(int))
    cells = _in_both_arms(cells, fewest)
    numbers = cells.groupby(_SAMPLE, observed=True).ngroup().to_numpy()
    samples = cells.groupby(_SAMPLE, observed=True).size().rename("n_cells").reset_index()
    firsts = samples.index.to_series().groupby(samples["label"], observed=True).transform("min")
    for _, batch in samples.groupby(firsts * len(genes.var) // _VALUES_AT_ONCE):
        first, batch = batch.index[0], batch.reset_index(drop=True)
        own = (numbers >= first) & (numbers < first + len(batch))
        sums = _sums(genes, cells["row"].to_numpy()[own], numbers[own] - first, len(batch))
        for label, of_label in batch.groupby("label", observed=True):
            yield label, _response(of_label, sums, replicated, genes.log_base is not None)


def _in_both_arms(cells: pd.DataFrame, fewest: int) -> pd.DataFrame:
    """The cells of samples that are large enough, and that have one in the other arm to be compared with."""
    cells = cells[cells.groupby(_SAMPLE, observed=True)["row"].transform("size") >= fewest]
    return cells[cells.groupby(["label", "time"], observed=True)["treated"].transform("nunique") == 2]


def _followed_over_time(cells: pd.DataFrame) -> pd.DataFrame:
    """Samples with a name each, such as dish1_day3, may still be of one dish. They are matched in order.

    Should they be independent after all, that costs a little power. The other mistake would invent genes.
    """
    if (cells.groupby("replicate")["time"].nunique() > 1).any():
        return cells
    is_shared = cells.groupby("replicate")["treated"].transform("nunique") == 2
    kind = pd.Series(np.where(is_shared, 2, cells["treated"]), cells.index)
    order = cells.groupby(["time", kind])["replicate"].rank(method="dense").astype(int)
    return cells.assign(replicate=3 * order + kind)


def _sums(genes: MeasuredGenes, rows: np.ndarray, samples: np.ndarray, n_samples: int) -> np.ndarray:
    """(5, samples, genes): of the logs, the tested values, the squares of each, and the cells seen."""
    sums = np.zeros((5, n_samples, len(genes.var)))
    for places, block in genes.blocks(rows):
        present, own = np.unique(samples[places], return_inverse=True)
        members = sparse.csr_matrix((np.ones(len(own)), (own, np.arange(len(own)))))
        logs = block.data.astype(float)
        tested = unlogged(with_values(block, logs), genes.log_base).data if genes.log_base else logs
        for total, values in zip(sums, (logs, logs**2, tested, tested**2, np.ones(len(logs))), strict=True):
            total[present] += (members @ with_values(block, values)).toarray()
    return sums


def _response(samples: pd.DataFrame, sums: np.ndarray, replicated: bool, are_counts: bool) -> _Response:
    is_seen = sums[4, samples.index].any(axis=0)
    times, measures, pseudobulks = [], [], []
    for time, own in samples.groupby("time"):
        treated, replicates, n_cells = (own[name].to_numpy() for name in ("treated", "replicate", "n_cells"))
        logs, log_squares, tested, squares, seen = sums[:, own.index]
        means = logs / n_cells[:, None]
        errors = (log_squares - logs * means).clip(min=0) / (n_cells * (n_cells - 1))[:, None]
        arms = treated, ~treated
        sampling = sum(errors[arm].mean(axis=0) / arm.sum() for arm in arms)
        has_spread = min(arm.sum() for arm in arms) > 1
        spread = sum(means[arm].var(axis=0, ddof=1) / arm.sum() for arm in arms) if has_spread else sampling
        times.append(time)
        measures.append((means[treated].mean(axis=0) - means[~treated].mean(axis=0), sampling, spread))
        tested, squares = tested[:, is_seen] / n_cells[:, None], squares[:, is_seen]
        squares = (squares - n_cells[:, None] * tested**2).clip(min=0)
        bulks = Pseudobulks(treated, replicates, n_cells, tested, squares, seen[:, is_seen].sum(axis=0))
        pseudobulks.append(bulks.logged() if are_counts else bulks)
    found = np.ones(len(is_seen))
    found[is_seen] = p_values(pseudobulks, replicated)
    source = "too few replicates" if np.isnan(found).any() else "replicates" if replicated else "cells"
    differences, sampling, spread = np.swapaxes(measures, 0, 1)
    return _Response(np.array(times), differences, sampling, spread, is_seen, found, source)

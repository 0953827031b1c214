"""Pair the samples among the cells with those of a metadata table, and so each cell with its row.

Barcodes recur between samples, so a barcode alone does not name a cell. Two samples are paired if they share
most of their barcodes. Where that leaves a choice, as with plates, their names decide, and last their order.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.data import keys
from gsbcli.errors import listing
from gsbcli.io.readers.metadata.barcodes import spans, words

MOST_SAMPLES = 2000
_LEAST_OVERLAP = 0.5  # of the smaller sample; chance gives droplets a few percent
_CLEAR_LEAD = 0.3


@dataclass(frozen=True)
class Match:
    rows: np.ndarray  # each cell's row, or −1
    how: str = ""
    doubt: str = ""

    @property
    def count(self) -> int:
        return int((self.rows >= 0).sum())


class RepeatedNames(Exception):
    """Some cells fit several rows, or some rows several cells. Its argument is their barcodes."""


class Samples:
    """Cells or rows, grouped by what surrounds their barcodes and by the columns in `by`."""

    def __init__(self, names: pd.DataFrame, columns: pd.DataFrame, by: list[str]) -> None:
        self.barcodes, self._columns = names["barcode"].to_numpy(), columns
        parts = [names["before"], names["after"], *(columns[name].to_numpy() for name in by)]
        self.codes = names.groupby(parts, sort=False, dropna=False).ngroup().to_numpy()
        first = np.unique(self.codes, return_index=True)[1]
        self.tags = list(zip(*(np.asarray(part)[first] for part in parts), strict=True))

    def label(self, sample: int) -> str:
        before, after, *values = self.tags[sample]
        return " ".join(map(str, values)) or f"{before}…{after}"

    @cached_property
    def names(self) -> list[tuple[set[object], set[object]]]:
        """For each sample, all that it is called, and the parts of those names."""
        groups = self._columns.groupby(self.codes, observed=True)
        constant = groups.first().astype(object).where(groups.nunique() == 1)
        found: list[tuple[set[object], set[object]]] = []
        for (before, after, *_), (_, values) in zip(self.tags, constant.iterrows(), strict=True):
            texts = [before, re.sub(r"^\W?1\b", "", after), *map(str, values.dropna())]
            called = [name for name in map(words, texts) if len(name) < 20]
            # A bare number names a sample only under the same heading: `_2` is not day 2.
            headed = {
                (_heading(str(key)), str(value).removesuffix(".0")) for key, value in values.dropna().items()
            }
            # Words have no signs, but GFP+ and GFP- are two samples.
            headed |= {
                ("sign", one) for text in texts for one in re.findall(r"\w[+-](?![^\W_])", text.lower())
            }
            whole = {"".join(name) for name in called if not "".join(name).isdigit()} - {""}
            parts = {"".join(name[start:end]) for name in called for start, end in spans(name)}
            found.append(({*whole, *headed}, {*parts, *headed}))
        return found


def _heading(column: str) -> str:
    return "sample" if column == keys.INPUT else "".join(words(column))


def pair_samples(cells: Samples, rows: Samples, least_overlap: float = _LEAST_OVERLAP) -> Match:
    if max(len(cells.tags), len(rows.tags)) > MOST_SAMPLES:
        return Match(np.full(len(cells.codes), -1))
    codes, barcodes = pd.factorize(np.concatenate([cells.barcodes, rows.barcodes]))
    cell_at, row_at = (cells.codes, codes[: len(cells.codes)]), (rows.codes, codes[len(cells.codes) :])

    def table(at: tuple[np.ndarray, np.ndarray], values: np.ndarray | None = None) -> sparse.csr_array:
        """Samples × barcodes."""
        entries = np.ones(len(at[0])) if values is None else values
        return sparse.csr_array((entries, at), (at[0].max() + 1, len(barcodes)))

    in_cells, in_rows = table(cell_at), table(row_at)

    def contested(pairs: np.ndarray) -> np.ndarray:
        links = sparse.csr_array(pairs.astype(float))
        return np.union1d(
            cell_at[1][(links @ in_rows)[cell_at] > 1], row_at[1][(links.T @ in_cells)[row_at] > 1]
        )

    smaller = np.minimum.outer(np.diff(in_cells.indptr), np.diff(in_rows.indptr))
    overlap = (in_cells.sign() @ in_rows.sign().T).toarray() / smaller
    pairs, by, doubt = overlap >= least_overlap, "barcodes", ""
    if len(contested(pairs)):
        pairs &= overlap > _best_rival(overlap) - _CLEAR_LEAD
    if len(repeats := contested(pairs)):
        named, ordered = _by_name(pairs, _agreement(cells, rows)), pairs & _by_order(cells, rows)
        if named.any() and not len(contested(named)):
            pairs, by = named, "names"
        elif ordered.any() and not len(contested(ordered)):
            pairs, by = ordered, "order"
            doubt = "Nothing else tells them apart, so check that the inputs come in the table's order."
        else:
            raise RepeatedNames(barcodes[repeats])
    elif (pairs & _outdone_both_ways(_agreement(cells, rows))).any():
        doubt = "Their names say otherwise, so check whether samples were swapped."
    numbered = sparse.csr_array(pairs.astype(float)) @ table(row_at, np.arange(1.0, len(rows.codes) + 1))
    shown = [f"{cells.label(one)} = {rows.label(other)}" for one, other in np.argwhere(pairs)]
    how = f", pairing samples by their {by} ({listing(shown, 6)})" if pairs.size > 1 else ", by barcode"
    return Match(numbered[cell_at].astype(int) - 1, how, doubt)


def _best_rival(scores: np.ndarray) -> np.ndarray:
    return np.maximum(scores.max(axis=0, keepdims=True), scores.max(axis=1, keepdims=True))


def _outdone_both_ways(scores: np.ndarray) -> np.ndarray:
    return (scores < scores.max(axis=0, keepdims=True)) & (scores < scores.max(axis=1, keepdims=True))


def _agreement(cells: Samples, rows: Samples) -> np.ndarray:
    """How many names each two samples share. One may be part of the other, as `D0` is of `GSM1_D0`."""
    return np.array(
        [
            [len((whole & other_parts) | (other & parts)) for other, other_parts in rows.names]
            for whole, parts in cells.names
        ]
    )


def _by_name(pairs: np.ndarray, agreement: np.ndarray) -> np.ndarray:
    """The pairs whose names agree best. Agreeing no better than every rival does not count."""
    worst = -_best_rival(np.where(pairs, -agreement, -np.inf))
    alone = _best_rival(pairs * (pairs.sum(axis=0) + pairs.sum(axis=1, keepdims=True))) == 2
    return pairs & (agreement == _best_rival(agreement * pairs)) & ((agreement > worst) | alone)


def _by_order(cells: Samples, rows: Samples) -> np.ndarray:
    """Cell Ranger, Seurat and anndata number the samples that they merge, from 1 or from 0."""
    size, tags = len(cells.tags), [words(" ".join(map(str, tag))) for tag in rows.tags]
    one_for_each_input = len({tag[2:] for tag in cells.tags}) == size == len(tags)
    if one_for_each_input and len(set(map(len, tags))) == 1:
        varying = [place for place in zip(*tags, strict=True) if len(set(place)) > 1]
        if len(varying) == 1 and all(map(str.isdecimal, varying[0])):
            numbers = np.array(list(map(int, varying[0])))
            if numbers.min() <= 1 and np.ptp(numbers) == size - 1:
                return np.equal.outer(np.arange(size), numbers - numbers.min())
    return np.zeros((size, len(tags)), bool)

"""Quality control: which cells and genes to keep."""

import re
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import PreprocessSettings
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError
from gsbcli.io.readers.blocks import Matrix, over_rows, row_sums, sum_over_rows, with_values
from gsbcli.io.readers.content import Content, unlogged
from gsbcli.io.readers.expression import Expression
from gsbcli.log import note_choice
from gsbcli.preprocessing.content import WITHOUT_DEPTH

RULES = ("empty", "low_counts", "high_counts", "few_genes", "high_mito")
MEASURES = (keys.TOTAL_COUNTS, keys.N_GENES, keys.MITO_PERCENT)
_FEWEST_TO_ADAPT = 20  # cells; a spread measured on fewer is mostly noise
_MAD_TO_SD = 1.4826
# Where cells are very alike the spread is tiny, and these keep sound cells from being called outliers.
_SAFE_SHARE_OF_MEDIAN = 0.5
_SAFE_MITO_PERCENT = 10.0
# Mitochondrial genes that have no such prefix.
_MITOCHONDRIAL = "|".join(
    (
        r"(?:mt[._]?)?(?:nd[1-6]|nd4l|cox?[123]|cox?i{1,3}|cyt?[._]?b|atp(?:ase)?[68])",  # NCBI's, and R's
        r"nduo-[1-6]|ndfl-4|ctb-1|ctc-[123]|atp-6|MTCE\.\d+|WBGene000(?:00829|1095[7-9]|1096[0-7])",  # worm
        r"cob|oli1|var1|(?:15|21)s[_-]rrna|Q0\d{3}",  # budding yeast
        r"ATMG\d{5}",  # Arabidopsis
        r"ENSG00000(?:198(?:888|763|804|712|899|938|840|886|786|695|727)|228253|212907)",  # human
        r"ENSMUSG000000(?:643(?:3[6-9]|[4-6]\d|7[012])|65947)",  # mouse
        r"FBgn00(?:136(?:7[2-9]|8[0-8]))",  # fly
    )
)
_FEWEST_KNOWN = 3  # COX2 alone is more likely the common name of PTGS2


def mitochondrial(genes: pd.Index, prefixes: tuple[str, ...]) -> np.ndarray:
    """In either case, and behind the genome's name that Cell Ranger adds for mixed species."""

    def matching(pattern: str) -> np.ndarray:
        return np.asarray(genes.str.match(rf"(?:\w+_)?(?:{pattern})", case=False))

    found = matching("|".join(map(re.escape, prefixes))) if prefixes else np.zeros(len(genes), bool)
    if prefixes == PreprocessSettings().mito_prefixes and not found.any():
        known = matching(rf"(?:{_MITOCHONDRIAL})(?:\.\d+)?$")
        return known & (known.sum() >= _FEWEST_KNOWN)
    return found


def measure_cells(expression: Expression, settings: PreprocessSettings) -> pd.DataFrame:
    """The measures that this content still shows: only counts have a depth, and scaled values have none."""
    kind = expression.content.kind
    is_mito = mitochondrial(expression.var.index, settings.mito_prefixes)
    parts = over_rows(expression.matrix, partial(_measure, is_mito=is_mito, content=expression.content))
    total, n_genes, mito = np.concatenate(parts, axis=1)
    measures = pd.DataFrame(index=range(len(total)))
    if kind == "counts":
        measures[keys.TOTAL_COUNTS] = total
    if kind not in WITHOUT_DEPTH:
        measures[keys.N_GENES] = n_genes.astype(np.int32)
        if is_mito.any():
            measures[keys.MITO_PERCENT] = 100 * mito / np.where(total > 0, total, 1)
        elif settings.mito_prefixes:
            note_choice("No mitochondrial genes were found, so QC goes without. `mito_prefixes=` names them.")
    for argument, threshold, measure in (
        ("min_counts", settings.min_counts, keys.TOTAL_COUNTS),
        ("max_counts", settings.max_counts, keys.TOTAL_COUNTS),
        ("min_genes", settings.min_genes, keys.N_GENES),
    ):
        if threshold and measure not in measures:
            raise UsageError(
                f"`{argument}=` cannot be applied to {kind} values. Leave it out, or give raw counts."
            )
    return measures


def _measure(block: sparse.csr_matrix, is_mito: np.ndarray, content: Content) -> np.ndarray:
    values = unlogged(block, content.base) if content.kind == "logged" else block
    return np.array([row_sums(values), np.diff(block.indptr), values @ is_mito.astype(np.float32)])


def judge_cells(
    measures: pd.DataFrame, times: np.ndarray, droplets: np.ndarray, settings: PreprocessSettings
) -> tuple[np.ndarray, pd.DataFrame]:
    """The cells to keep, and a row for each time. A removed cell counts under the first rule it fails.

    Empty `droplets` never shape a threshold. They are removed unless the user has set the limit on counts.
    """
    empty = droplets & (settings.qc == "adaptive" and settings.min_counts is None)
    keep = np.zeros(len(times), bool)
    rows = []
    for time, cells in sorted(pd.Series(times).groupby(times).indices.items()):
        group = measures.iloc[cells]
        thresholds = _thresholds(group[~droplets[cells]], settings)
        total, n_genes, mito = (
            group[name].to_numpy() if name in group else np.full(len(cells), np.nan) for name in MEASURES
        )
        failures = (
            (n_genes == 0) | empty[cells],
            total < thresholds["min_counts"],
            total > thresholds["max_counts"],
            n_genes < thresholds["min_genes"],
            mito > thresholds["max_mito_percent"],
        )
        first = np.select(failures, range(len(RULES)), len(RULES))
        keep[cells] = first == len(RULES)
        tally = dict(zip((*RULES, "kept"), np.bincount(first, minlength=len(RULES) + 1), strict=True))
        depth = np.median(total[keep[cells]]) if tally["kept"] else np.nan
        rows.append({"time": time, "cells": len(cells), **tally, **thresholds, "median_counts": depth})
    table = pd.DataFrame(rows)
    return keep, table.set_axis(pd.Index([f"{time:.10g}" for time in table["time"]], dtype=object))


def _thresholds(group: pd.DataFrame, settings: PreprocessSettings) -> dict[str, float]:
    """NaN is no threshold. One that the user gave replaces the adaptive one of its measure."""
    thresholds = dict.fromkeys(("min_counts", "max_counts", "min_genes", "max_mito_percent"), np.nan)
    filled = group[group[keys.N_GENES] > 0] if keys.N_GENES in group else group
    if settings.qc == "adaptive" and len(filled) >= _FEWEST_TO_ADAPT:
        for name, measure in (("min_counts", keys.TOTAL_COUNTS), ("min_genes", keys.N_GENES)):
            if measure in filled:
                middle, reach = _middle_and_reach(np.log(filled[measure].to_numpy()), settings.qc_mads)
                thresholds[name] = np.exp(middle) * min(np.exp(-reach), _SAFE_SHARE_OF_MEDIAN)
        if keys.MITO_PERCENT in filled:
            middle, reach = _middle_and_reach(filled[keys.MITO_PERCENT].to_numpy(), settings.qc_mads)
            thresholds["max_mito_percent"] = max(middle + reach, _SAFE_MITO_PERCENT)
    return thresholds | settings.model_dump(include=set(thresholds), exclude_none=True)


def _middle_and_reach(values: np.ndarray, mads: float) -> tuple[float, float]:
    middle = float(np.median(values))
    return middle, mads * _MAD_TO_SD * float(np.median(np.abs(values - middle)))


def detected_genes(matrix: Matrix, cells: np.ndarray, min_cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the genes seen in enough of the marked `cells`, and in how many each is."""
    n_cells = sum_over_rows(matrix, _cells_per_gene, cells)
    genes = np.flatnonzero(n_cells >= min_cells)
    if len(genes) < 2:
        raise GsbError(
            f"Only {len(genes)} of {len(n_cells):,} genes are seen in at least {min_cells} cells. "
            "Lower `min_cells=`."
        )
    return genes, n_cells[genes]


def _cells_per_gene(block: sparse.csr_matrix, cells: np.ndarray) -> np.ndarray:
    return (cells.astype(np.int32) @ with_values(block, np.ones(block.nnz, np.int32))).astype(np.int64)

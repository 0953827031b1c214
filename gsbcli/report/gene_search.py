"""The genes that the explorer can show: each one's level in the drawn cells, and its curves over time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.analysis.genes.ancestry import Ancestry
from gsbcli.analysis.genes.expression import MeasuredGenes, has_expression, measured_genes, open_cells
from gsbcli.analysis.genes.false_discovery import SIGNIFICANT
from gsbcli.analysis.genes.trends import trends_by_fate, trends_by_label
from gsbcli.config.inputs import DataSettings
from gsbcli.data.experiment import Condition
from gsbcli.data.names import unique_names
from gsbcli.pl.bands_figure import FEWEST_CELLS
from gsbcli.pl.fates_figure import reached
from gsbcli.pl.palette import Palette
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.sources import condition_colours
from gsbcli.pl.style import INK, short
from gsbcli.report.parts import MISSING, packed
from gsbcli.report.results import Results

# These bound the time that the page takes to write, and its size.
_MOST_LEVELS, _MOST_POINTS, _MOST_LETTERS = 24_000_000, 700_000, 7_000_000
_TOP_LEVEL = 15  # more shades could not be told apart, and would pack worse
_PER_BLOCK = 100  # genes that a browser inflates to show one
_MOST_CURVES = 100


@dataclass(frozen=True)
class _Curves:
    """Of one condition: its groups of cells, and a table of their trends."""

    arm: int
    colours: dict[str, str]
    table: pd.DataFrame  # with a column `group`
    is_whole: bool = False


def gene_entries(
    results: Results, data: PlotData, ancestries: Mapping[Condition, Ancestry]
) -> dict[str, Any]:
    """`ancestries` are of the drawn cells, and their `rows` are places among those of their condition."""
    if (sample := _drawn_expression(results, data)) is None:
        return {"genes": None, "aboutGenes": ""}
    times = np.unique(np.concatenate([one.times for one in data.drawn.values()]))
    groups = len(reached(results.fates)) if ancestries else len(data.palette.names)
    n_points = len(times) * len(data.arms) * (1 + min(groups, _MOST_CURVES))
    most = max(_PER_BLOCK, min(_MOST_LEVELS // sample.matrix.shape[0], _MOST_POINTS // n_points))
    order = _by_interest(sample, results)[:most]
    genes = MeasuredGenes(sample.matrix[:, order].sorted_indices(), sample.var.iloc[order])
    curves = list(_curves(results, data, ancestries, genes))
    blocks = list(_blocks(genes.matrix.T.tocsr(), _points(curves, len(order), times)))
    names = sample.names[order[: len(blocks) * _PER_BLOCK]]
    content = {
        "names": [short(name, 60) for name in names],
        "unit": "scaled expression" if sample.is_scaled else "log expression",
        "grouping": next(iter(results.fates.values())).word if ancestries else "label",
        "times": [float(f"{time:.6g}") for time in times],
        "series": [
            {"arm": one.arm, "name": short(name, 40), "colour": colour, "isWhole": one.is_whole}
            for one in curves
            for name, colour in one.colours.items()
        ],
        "topLevel": _TOP_LEVEL,
        "perBlock": _PER_BLOCK,
        "blocks": blocks,
    }
    return {"genes": content, "aboutGenes": _about(len(names), len(sample.var), results, data)}


def _drawn_expression(results: Results, data: PlotData) -> MeasuredGenes | None:
    """In memory, with a row for each drawn cell."""
    if not (results.cells and results.cells.path and data.is_observed):
        return None
    with open_cells(results.cells.path, DataSettings()) as cells:
        names = np.concatenate([one.names for one in data.drawn.values()])
        rows = unique_names(cells.obs_names).get_indexer(pd.Index(names))
        if not has_expression(cells) or (rows < 0).any():
            return None
        genes = measured_genes(cells)
        places, blocks = zip(*genes.blocks(rows), strict=True)
    matrix = sparse.vstack(blocks, format="csr")[np.argsort(np.concatenate(places))]
    return MeasuredGenes(matrix, genes.var, is_scaled=genes.is_scaled)


def _by_interest(genes: MeasuredGenes, results: Results) -> np.ndarray:
    """Those that the page names come first, and then those that vary most."""
    matrix, count = genes.matrix, genes.matrix.shape[0]
    sums, squares = (
        np.bincount(matrix.indices, part, len(genes.var)) for part in (matrix.data, matrix.data**2)
    )
    named = (
        [] if results.drivers is None else list(results.drivers.sort_values("rank", kind="stable")["gene"])
    )
    for part, table in results.comparisons.items():
        if part == "genes_by_label":
            table = table[table["q_value"] < SIGNIFICANT].sort_values("q_value", kind="stable")
        named += list(table.get("gene", []))
    ranks = pd.Index(list(dict.fromkeys(named)), dtype=object).get_indexer(pd.Index(genes.names))
    return np.lexsort((sums**2 / count - squares, ranks, ranks < 0))


def _curves(
    results: Results, data: PlotData, ancestries: Mapping[Condition, Ancestry], genes: MeasuredGenes
) -> Iterator[_Curves]:
    """They are those of `gsb trends`. Genes go by their places, since names may repeat."""
    genes = MeasuredGenes(genes.matrix, pd.DataFrame(index=pd.RangeIndex(len(genes.var))))
    arm_colours, first = Palette(map(str, data.arms), own=condition_colours(results.cells)), 0
    for number, (arm, cells) in enumerate(data.drawn.items()):
        own = MeasuredGenes(genes.matrix[first : (first := first + len(cells.times))], genes.var)
        rows, replicates = (
            np.arange(len(cells.times)),
            None if cells.replicates is None else cells.replicates.codes,
        )
        name = "all cells" if arm is None else arm
        whole = trends_by_label(own, rows, cells.times, None, replicates).assign(group=name)
        yield _Curves(number, {name: INK if arm is None else arm_colours[arm]}, whole, is_whole=True)
        if ancestry := ancestries.get(arm):
            table = trends_by_fate(ancestry, own, None if replicates is None else replicates[ancestry.rows])
            names, table = ancestry.fates, table.rename(columns={"fate": "group"})
        elif not ancestries and cells.label_names:
            table = trends_by_label(own, rows, cells.times, cells.labels, replicates)
            names, table = cells.label_names[:_MOST_CURVES], table.rename(columns={"label": "group"})
        else:
            continue
        yield _Curves(number, {name: data.palette[name] for name in names}, table)


def _points(curves: list[_Curves], n_genes: int, times: np.ndarray) -> np.ndarray:
    """(genes, curves, times, 3): the mean and its band. NaN where a curve has too few cells."""
    parts = []
    for one in curves:
        values = np.full((n_genes, len(one.colours), len(times), 3), np.nan, np.float32)
        groups = pd.Index(list(one.colours)).get_indexer(pd.Index(one.table["group"]))
        is_kept = (groups >= 0) & (one.table["n_cells"] >= FEWEST_CELLS).to_numpy()
        genes, when = one.table["gene"].to_numpy(int), np.searchsorted(times, one.table["time"])
        values[genes[is_kept], groups[is_kept], when[is_kept]] = one.table[
            ["mean", "low", "high"]
        ].to_numpy()[is_kept]
        parts.append(values)
    return np.concatenate(parts, axis=1)


def _blocks(levels: sparse.csr_matrix, points: np.ndarray) -> Iterator[str]:
    """As many as fit. `levels` is genes × cells. templates/genes.js says how a gene is laid out."""
    letters = 0
    for first in range(0, len(points), _PER_BLOCK):
        rows = slice(first, first + _PER_BLOCK)
        (least, most), cells = _shades(levels[rows])
        own = points[rows].reshape(len(cells), -1)
        low, high = np.fmin.reduce(own, axis=1, initial=0), np.fmax.reduce(own, axis=1, initial=0)
        steps = (254 * (own - low[:, None]) / (high - low).clip(min=1e-12)[:, None]).round()
        ranges = np.column_stack([least, most, low, high]).astype("<f4").view(np.uint8)
        block = packed(np.hstack([ranges, cells, np.nan_to_num(steps, nan=MISSING).astype(np.uint8)]))
        if (letters := letters + len(block)) > _MOST_LETTERS and first:
            return
        yield block


def _shades(levels: sparse.csr_matrix) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Each gene's range, and each cell's shade in it. The range leaves out the highest 1% of the values."""
    least, most, shades = (
        np.zeros(levels.shape[0]),
        np.zeros(levels.shape[0]),
        np.zeros(levels.shape, np.uint8),
    )
    for gene, (start, end) in enumerate(zip(levels.indptr, levels.indptr[1:], strict=False)):
        if len(values := levels.data[start:end]):
            top = int(0.99 * len(values))
            least[gene], most[gene] = min(0, values.min()), max(0, np.partition(values, top)[top])
            scale = _TOP_LEVEL / max(most[gene] - least[gene], 1e-12)
            shades[gene] = round(-least[gene] * scale)
            shades[gene, levels.indices[start:end]] = np.minimum(
                (values - least[gene]) * scale + 0.5, _TOP_LEVEL
            )
    return (least, most), shades


def _about(held: int, measured: int, results: Results, data: PlotData) -> str:
    text = f"This page holds all {measured:,} genes."
    if held < measured:
        named = "those that it names, and then " * (results.drivers is not None or bool(results.comparisons))
        text = f"This page holds {held:,} of the {measured:,} genes: {named}those that vary most."
    text += (
        f" A curve is the mean expression with its 95% band, at the times with {FEWEST_CELLS} cells or more."
    )
    is_sample = any(len(data.drawn[arm].times) < len(one.times) for arm, one in data.arms.items())
    text += " It comes from the cells that are drawn." * is_sample
    return text + " `gsb trends` follows any gene in all cells." * (is_sample or held < measured)

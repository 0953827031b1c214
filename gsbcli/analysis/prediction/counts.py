"""Whole counts for predicted cells, by moving real cells.

A linear decoding has no zeros and a fraction of the variance, so it looks like no measured cell. Here a
predicted cell takes the molecules of a real one nearby, and only the small step between the two is decoded:
a gene that falls is thinned binomially, and one that rises gains Poisson counts.
"""

from dataclasses import dataclass

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli import limits
from gsbcli.config.inputs import DataSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.experiment import Arm
from gsbcli.data.names import unique_names
from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError, listing
from gsbcli.io.artifacts.provenance import rows_of
from gsbcli.io.readers.blocks import as_rows, with_values
from gsbcli.io.readers.content import DESCRIPTIONS, unlogged
from gsbcli.io.readers.expression import Expression, find_expression
from gsbcli.log import silenced
from gsbcli.model.sampling.paths import chunks
from gsbcli.neighbours import NEIGHBOURS, nearest_rows
from gsbcli.parallel import in_threads
from gsbcli.preprocessing.new_cells import places_of

_BYTES_PER_VALUE = 4  # counts and X, each with its indices, against one dense value


@dataclass(frozen=True)
class MeasuredCounts:
    """Of an arm's cells, in their order."""

    course: TimeCourse
    projection: Projection
    matrix: sparse.csr_matrix
    var: pd.DataFrame
    decoded: np.ndarray  # the column of each gene of the projection
    counted: np.ndarray  # 1 for the genes that make up a cell's total

    def check_size(self, rows: int) -> None:
        most = limits.PREDICTION_VALUES // _BYTES_PER_VALUE
        if (values := rows * self.matrix.nnz // self.matrix.shape[0]) > most:
            raise UsageError(
                f"The result would hold about {values:,} counts; the limit is {most:,}. Ask for fewer "
                "`samples=` or times, or leave out `counts=True`."
            )

    def as_parts(self, points: np.ndarray, times: np.ndarray, runtime: Runtime) -> dict[str, object]:
        """X, var and layers of an AnnData for `points` of the embedding."""
        rng = np.random.default_rng(runtime.seed)
        donors = self._donors(points, times, rng)
        pieces = ((points[rows], donors[rows], rng.spawn(1)[0]) for rows in chunks(len(points), 4))
        counts = sparse.vstack(
            list(in_threads(lambda one: self._moved(*one), pieces, runtime.threads)), "csr"
        )
        logged = sparse.csr_matrix(sparse.diags(self._size_factors(counts)) @ counts, dtype=np.float32)
        logged.sort_indices()
        return {"X": logged.log1p(), "var": self.var, "layers": {keys.COUNTS: counts}}

    def _size_factors(self, counts: sparse.csr_matrix) -> np.ndarray:
        target = self.projection.target_sum or np.median(self.matrix @ self.counted)
        return np.asarray(target / (counts @ self.counted).clip(min=1))

    def _donors(self, points: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A cell among the nearest of each point's own time, or of the two times around it."""
        course, donors = self.course, np.empty(len(points), int)
        for time in np.unique(times):
            known = np.array(course.snapshot_times)
            pool = np.flatnonzero(
                np.isin(course.times, [known[known <= time].max(), known[known >= time].min()])
            )
            nearest = nearest_rows(points[times == time], course.coordinates[pool], NEIGHBOURS)
            donors[times == time] = pool[
                nearest[np.arange(len(nearest)), rng.integers(nearest.shape[1], size=len(nearest))]
            ]
        return donors

    def _moved(self, points: np.ndarray, donors: np.ndarray, rng: np.random.Generator) -> sparse.csr_matrix:
        own, there = self.matrix[donors], self.projection.decode(points)
        folds = np.exp(there - self.projection.decode(self.course.coordinates[donors]))
        before = own[:, self.decoded].toarray().round().astype(np.int64)
        expected = np.expm1(there.clip(min=0)) / self._size_factors(own)[:, None]
        change = rng.poisson((1 - 1 / folds).clip(min=0) * expected) - rng.binomial(
            before, (1 - folds).clip(min=0)
        )
        rows, columns = np.nonzero(change)
        steps = sparse.csr_matrix((change[rows, columns], (rows, self.decoded[columns])), own.shape)
        return as_rows(own.rint() + steps)


def measured_counts(arm: Arm, cells: ad.AnnData | None, data: DataSettings) -> MeasuredCounts:
    projection = arm.require_projection("`counts=True`")
    if cells is None:
        raise UsageError("A model holds no counts, so `counts=True` needs the fitted cells as `data=`.")
    rows, (matrix, var) = rows_of(arm.course, cells, "The data"), _counts_in(cells, data)
    if projection.scaled:
        raise UsageError(
            "The model was fitted on scaled values, from which no change in counts follows. Fit it on cells "
            "that `gsbcli.preprocess` made from the counts."
        )
    if ((decoded := places_of(var, projection.genes)) < 0).any():
        raise UsageError(
            f"The counts lack genes of the embedding: {listing(projection.genes[decoded < 0], 5)}."
        )
    counted, variable = np.ones(len(var), np.float32), np.zeros(len(var), bool)
    if projection.total_genes is not None:
        counted = np.isin(np.arange(len(var)), places_of(var, projection.total_genes)).astype(np.float32)
    variable[decoded] = True
    genes = pd.DataFrame({keys.VARIABLE: variable}, unique_names(var.index))
    return MeasuredCounts(arm.course, projection, matrix[rows], genes, decoded, counted)


def _counts_in(cells: ad.AnnData, data: DataSettings) -> tuple[sparse.csr_matrix, pd.DataFrame]:
    """Of as many genes as there are. scanpy's tutorial leaves all genes only in `.raw`, and logged."""
    if keys.PREPROCESSING in cells.uns and keys.COUNTS in cells.layers:
        return as_rows(cells.layers[keys.COUNTS]), cells.var
    is_cut = cells.raw is not None and cells.raw.n_vars > cells.n_vars and data.layer is None
    for layer in ["raw"] * is_cut + [data.layer]:
        with silenced():
            found = find_expression(cells, data.model_copy(update={"layer": layer}), "the fitted cells")
        if (counts := _as_counts(found)) is not None:
            return counts, found.var
    raise UsageError(
        f"`counts=True` moves the counts of real cells, but the fitted cells have only "
        f"{DESCRIPTIONS[found.content.kind]}. `genes=True` gives expression without counts."
    )


def _as_counts(found: Expression) -> sparse.csr_matrix | None:
    """Normalised counts are whole multiples of their cell's smallest value, which stood for one molecule."""
    content = found.content
    if content.kind == "counts":
        return found.matrix
    if not content.shows_counts:
        return None
    values = unlogged(found.matrix, content.base) if content.kind == "logged" else found.matrix
    sizes = np.diff(values.indptr)
    multiples = values.data / np.repeat(
        np.minimum.reduceat(values.data, values.indptr[:-1][sizes > 0]), sizes[sizes > 0]
    )
    is_whole = np.mean(np.abs(multiples - multiples.round()) < 0.05) > 0.95
    return with_values(values, multiples.round()) if is_whole else None

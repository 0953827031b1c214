"""The map between genes and a PCA that the user made with scanpy.

scanpy keeps the loadings, but not the mean, nor whether the genes were scaled first. So these are found from
a sample of the cells, and the map is taken only if it does lead from their expression to their coordinates.
"""

from contextlib import suppress
from dataclasses import replace

import anndata as ad
import numpy as np

from gsbcli.analysis.genes.expression import MeasuredGenes, genes_in_x, has_expression, measured_genes
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.experiment import Arm, Experiment
from gsbcli.data.names import unique_names
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbError
from gsbcli.io.embeddings import coordinates_of
from gsbcli.log import note_choice, silenced
from gsbcli.neighbours import subsample
from gsbcli.preprocessing.new_cells import places_of

_MOST_CELLS, _MOST_VALUES, _CELLS_FOR_TOTAL = 5000, 20_000_000, 200
_LEAST_EXPLAINED = 0.5  # of the coordinates' variance; regressing out and batch correction take some


def has_own_pca(cells: ad.AnnData, rep: str) -> bool:
    return keys.LOADINGS in cells.varm and rep.startswith(keys.PCA)


def with_own_pca(experiment: Experiment[Arm]) -> Experiment[Arm]:
    """Where the arms have no map to genes, and the measured cells have scanpy's loadings."""
    cells, course = experiment.measured, next(iter(experiment.arms.values())).course
    if cells is None or course.projection or not (has_own_pca(cells, course.rep) and has_expression(cells)):
        return experiment
    projection = None
    with silenced(), suppress(GsbError):  # the bridge needs no genes, so they must not stop it
        projection = _recovered(cells, course)
    if projection is None:
        note_choice(
            f"The genes and varm[{keys.LOADINGS!r}] do not give {course.rep!r}, so they are not used."
        )
        return experiment
    arms = {
        name: replace(arm, course=replace(arm.course, projection=projection))
        for name, arm in experiment.arms.items()
    }
    return replace(experiment, arms=arms)


def log_values(genes: MeasuredGenes, rows: np.ndarray) -> np.ndarray:
    """Dense, in natural logs. Scaling is undone, if scanpy has noted how."""
    values = np.zeros((len(rows), len(genes.var)), np.float32)
    for places, block in genes.blocks(rows):
        values[places] = block.toarray()
    if _can_unscale(genes):
        values = (
            values * genes.var["std"].to_numpy(np.float32) + genes.var["mean"].to_numpy(np.float32)
        ).clip(0)
    return np.asarray(values * np.float32(np.log(genes.log_base or np.e)))


def _can_unscale(genes: MeasuredGenes) -> bool:
    return genes.is_scaled and {"mean", "std"} <= set(genes.var)


def _recovered(cells: ad.AnnData, course: TimeCourse) -> Projection | None:
    loadings, measured = np.asarray(cells.varm[keys.LOADINGS], float), measured_genes(cells)
    if loadings.ndim != 2 or loadings.shape[1] < course.n_dims:
        return None
    places = places_of(measured.var, cells.var_names.to_numpy())
    loadings = np.nan_to_num(loadings[:, : course.n_dims])
    if not len(used := np.flatnonzero(loadings.any(axis=1) & (places >= 0))):
        return None
    coordinates = coordinates_of(cells, course.rep, course.n_dims, used=False)
    rows = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
    rows = rows[subsample(len(rows), min(_MOST_CELLS, _MOST_VALUES // len(used)), np.random.default_rng(0))]
    values, coordinates = log_values(measured.only(places[used]), rows), coordinates[rows].astype(float)
    mean, std, origin = (
        values.mean(axis=0, dtype=float),
        values.std(axis=0, dtype=float),
        coordinates.mean(axis=0),
    )
    # The PCA was of these values, of their z-scores, or of whatever else X holds.
    scalings = [np.ones(len(used)), std]
    if cells.X is not None:
        in_x = log_values(replace(genes_in_x(cells), is_scaled=False, log_base=None).only(used), rows).std(
            axis=0
        )
        scalings.append(std / np.where(in_x > 0, in_x, 1))
    names = np.array(unique_names(measured.var.index), dtype=object)
    unscaled = Projection(names[places[used]], mean, std, loadings[used], origin=origin)
    maps = [replace(unscaled, scales=np.where(scales > 0, scales, 1)) for scales in scalings]
    errors = [np.square(one.encode(values) - coordinates).sum() for one in maps]
    if not min(errors) <= (1 - _LEAST_EXPLAINED) * np.square(coordinates - origin).sum():
        return None
    best = maps[int(np.argmin(errors))]
    if not (measured.log_base or _can_unscale(measured)):
        return replace(best, scaled=measured.is_scaled)
    totals = np.expm1(
        log_values(measured, rows[subsample(len(rows), _CELLS_FOR_TOTAL, np.random.default_rng(0))])
    )
    return replace(best, target_sum=float(np.median(totals.sum(axis=1))), total_genes=names)

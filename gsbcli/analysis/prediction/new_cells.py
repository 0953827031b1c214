"""New cells as the start of a prediction."""

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError, listing
from gsbcli.growth.factors import growth_from_column
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.cells import coordinates_of
from gsbcli.log import logger, warn
from gsbcli.model.fitted import Model


def new_course(model: Model, cells: ad.AnnData, start: float, data: DataSettings) -> TimeCourse:
    if not cells.n_obs:
        raise UsageError("`cells=` has no cells.")
    coordinates, obs = _place(cells, model.course, data), cells.obs
    for key in (key for key in (keys.TIME, model.details.get("time_key")) if key in obs):
        numbers = pd.to_numeric(obs[key].astype(object), errors="coerce").dropna()
        if obs[key].nunique() > 1 or not np.allclose(numbers, start):
            warn(f"The new cells have other times in {key!r}, but all start at {start:g} (`start=`).")
            break
    label_key, growth_key = model.details.get("label_key"), model.record["settings"]["growth"]["key"]
    labels = pd.Categorical(obs[label_key].astype(str)) if label_key in obs else None
    growth = growth_from_column(obs[growth_key]) if growth_key in obs else None
    names = unique_names(cells.obs_names)
    return TimeCourse(names, coordinates, np.full(len(names), start), model.course.rep, labels, growth)


def _place(cells: ad.AnnData, course: TimeCourse, data: DataSettings) -> np.ndarray:
    """By their measured genes if they have any, since an embedding of their own is rarely the model's."""
    simulated = record_of(cells).get("kind") in ("prediction", "generated")
    measured = (cells.n_vars or cells.raw is not None) and not simulated
    projection = course.projection
    if projection and measured and projection.loadings is None and not projection.target_sum:
        return _same_genes(cells, projection.genes)
    if projection and (measured or course.rep not in cells.obsm):
        from gsbcli.preprocessing.new_cells import project_cells

        return project_cells(cells, projection, data)
    if course.rep not in cells.obsm:
        raise UsageError(
            f"The model has no map from genes to {course.rep!r}, so `cells=` must have that embedding; its "
            f"obsm has {listing(cells.obsm)}. A model fitted on cells from `gsbcli.preprocess` takes counts."
        )
    logger.info(f"Taking the new cells' own {course.rep!r}, which must be the embedding that was fitted.")
    return coordinates_of(cells, course.rep, course.n_dims)


def _same_genes(cells: ad.AnnData, genes: np.ndarray) -> np.ndarray:
    """For a model fitted on a user's X as it stood, so that there is no normalisation to repeat."""
    columns = unique_names(cells.var_names).get_indexer(genes)
    if (columns < 0).any() or cells.X is None:
        raise UsageError(
            "The model was fitted on X itself, so `cells=` needs all its genes in X; it lacks "
            f"{listing(genes[columns < 0])}."
        )
    logger.info("Taking the new cells' X as it is, which must be in the form that was fitted.")
    return coordinates_of(cells[:, columns], keys.EXPRESSION, None)

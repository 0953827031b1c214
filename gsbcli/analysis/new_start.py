"""New cells as the start of a prediction."""

from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli import console
from gsbcli.config.schema import Config
from gsbcli.errors import UsageError, listing
from gsbcli.io import keys
from gsbcli.io.cells import coordinates_of
from gsbcli.io.course import TimeCourse
from gsbcli.io.h5ad import record_of
from gsbcli.model.fitted import Model
from gsbcli.preprocessing.growth import growth_from_column


def new_course(model: Model, cells: ad.AnnData, start: float, config: Config) -> TimeCourse:
    course = model.course
    simulated = record_of(cells).get("kind") in ("prediction", "generated")
    has_genes = cells.n_vars or cells.raw is not None
    projection = course.projection
    if (
        projection
        and projection.loadings is None
        and not projection.target_sum
        and not simulated
        and has_genes
    ):
        coordinates = _same_genes(cells, projection.genes)
    elif course.projection and ((has_genes and not simulated) or course.rep not in cells.obsm):
        from gsbcli.preprocessing.new_cells import project_cells

        coordinates = project_cells(cells, course.projection, config)
    elif course.rep in cells.obsm:
        console.info(
            f"Taking the new cells' own {course.rep!r}, which must be the embedding that was fitted."
        )
        coordinates = coordinates_of(cells, course.rep, course.n_dims)
    else:
        raise UsageError(
            f"The model has no map from genes to {course.rep!r}, so --cells must have that embedding in "
            "obsm; "
            f"found {listing(cells.obsm)}. A model fitted on cells from `gsb preprocess` takes counts."
        )
    if not len(coordinates):
        raise UsageError("--cells has no cells.")
    for key in (keys.TIME, model.details.get("time_key")):
        values = pd.to_numeric(cells.obs[key].astype(object), errors="coerce") if key in cells.obs else None
        if values is not None and (cells.obs[key].nunique() > 1 or not np.allclose(values.dropna(), start)):
            console.warn(
                f"The new cells have other times in {key!r}, but are all taken to be at {start:g} (--from)."
            )
            break
    label_key = model.details.get("label_key")
    labels = pd.Categorical(cells.obs[label_key].astype(str)) if label_key in cells.obs else None
    names = ad.utils.make_index_unique(cells.obs_names.astype(object)).rename(None)
    new = TimeCourse(names, coordinates, np.full(len(names), start), course.rep, labels)
    growth_key = model.record["settings"]["growth"]["key"]
    return (
        replace(new, growth=growth_from_column(cells.obs[growth_key], new))
        if growth_key in cells.obs
        else new
    )


def _same_genes(cells: ad.AnnData, genes: np.ndarray) -> np.ndarray:
    """For a model fitted on a user's X as it stood, so that there is no normalisation to repeat."""
    columns = ad.utils.make_index_unique(cells.var_names.astype(object)).get_indexer(genes)
    if (columns < 0).any() or cells.X is None:
        raise UsageError(
            "The model was fitted on X itself, so --cells needs all its genes in X; it lacks "
            f"{listing(genes[columns < 0])}."
        )
    console.info("Taking the new cells' X as it is, which must be in the form that was fitted.")
    return coordinates_of(cells[:, columns], keys.EXPRESSION, None)

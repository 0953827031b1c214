"""Which cells the paths or fates start from: some of the fitted ones, or new ones."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli import limits
from gsbcli.config.analyses import ChosenCells
from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse, matching_time
from gsbcli.data.experiment import Arm
from gsbcli.data.names import label_text, unique_names
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.files import check_input
from gsbcli.growth.factors import growth_from_column
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.cells import coordinates_of
from gsbcli.log import logger, warn


def start_time(arm: Arm, asked: float | None) -> float:
    times = arm.course.snapshot_times
    held_out = [time for time in arm.details.held_out if times[0] < time < times[-1]]
    if asked is not None and held_out and matching_time(asked, held_out) is not None:
        raise UsageError(
            f"`start={asked:g}` was held out, so the model has no cells there. Give them with `cells=`."
        )
    return arm.course.snapshot_times[0] if asked is None else arm.course.snapshot(asked, "start")


def starting_cells(
    course: TimeCourse, times: list[float], settings: ChosenCells, encoding: str | None
) -> TimeCourse:
    chosen, where = np.isin(course.times, times), f"at time {listing(times)}"
    if settings.start_labels:
        if course.labels is None:
            raise UsageError(
                "`start_labels=` needs labels, and these cells have none. Fit with `label_key=`."
            )
        present = course.labels[chosen].remove_unused_categories().categories
        for label in settings.start_labels:
            if label not in present:
                raise UsageError(
                    f"No cell {where} has the label {label!r}. They have "
                    f"{listing(present)}.{near_match(label, present)}"
                )
        chosen &= course.labels.isin(settings.start_labels)
    if settings.start_cells is not None:
        names = _known_names(cell_names(settings.start_cells, encoding), course)
        chosen &= course.names.isin(names)
        if not chosen.any():
            raise GsbError(f"None of the `start_cells=` is {where}. Check `start=` and `start_labels=`.")
        if chosen.sum() < len(names):
            warn(f"Only {chosen.sum():,} of the {len(names):,} `start_cells=` are {where} and are used.")
    return course.take(chosen)


def cell_names(given: str | tuple[str, ...], encoding: str | None) -> list[str]:
    """`given` is a file with a name on each line, or the names."""
    if isinstance(given, str):
        from gsbcli.io.readers.text import read_lines

        check_input(Path(given))
        lines = [line.strip().strip('"') for line in read_lines(Path(given), encoding)]
        given = tuple(filter(None, lines))
    return list(dict.fromkeys(given))


def _known_names(names: list[str], course: TimeCourse) -> list[str]:
    if unknown := [name for name in names if name not in course.names]:
        raise GsbError(
            f"{len(unknown):,} of the `start_cells=` are not among the model's cells: {listing(unknown, 5)}. "
            f"Give one name a line, such as {course.names[0]!r}, with no header and no cell that QC removed."
        )
    return names


def check_paths(count: int) -> None:
    if count > limits.SIMULATED_PATHS:
        raise UsageError(
            f"That is {count:,} paths; the limit is {limits.SIMULATED_PATHS:,}. Lower `samples=`."
        )


def new_course(arm: Arm, cells: ad.AnnData, start: float, data: DataSettings) -> TimeCourse:
    if not cells.n_obs:
        raise UsageError("`cells=` has no cells.")
    coordinates, obs = _place(cells, arm.course, data), cells.obs
    for key in (key for key in (keys.TIME, arm.details.time_key) if key in obs):
        numbers = pd.to_numeric(obs[key].astype(object), errors="coerce").dropna()
        if obs[key].nunique() > 1 or not np.allclose(numbers, start):
            warn(f"The new cells have other times in {key!r}, but all start at {start:g} (`start=`).")
            break
    label_key, growth_key = arm.details.label_key, arm.record["settings"]["growth"]["key"]
    labels = pd.Categorical(obs[label_key].astype(object).map(label_text)) if label_key in obs else None
    growth = growth_from_column(obs[growth_key]) if growth_key in obs else None
    names = unique_names(cells.obs_names)
    return TimeCourse(names, coordinates, np.full(len(names), start), arm.course.rep, labels, growth)


def _place(cells: ad.AnnData, course: TimeCourse, data: DataSettings) -> np.ndarray:
    """By their measured genes if they have any, since an embedding of their own is rarely the model's."""
    simulated = record_of(cells).get("kind") in ("prediction", "generated")
    measured = (cells.n_vars or cells.raw is not None) and not simulated
    projection = course.projection
    if projection and measured and projection.loadings is None and not projection.target_sum:
        return _same_genes(cells, projection.genes)
    # A user's own PCA may have had steps that its map lacks, such as a correction for batches.
    if projection and ((measured and projection.origin is None) or course.rep not in cells.obsm):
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


def masked_names(arguments: Mapping[str, Any]) -> dict[str, list[str]]:
    """A boolean `start_cells` as the names that it picks: by its index, or in the input of its length."""
    mask: Any = arguments.get("start_cells")
    if isinstance(mask, str | PathLike | set | None) or pd.api.types.infer_dtype(mask) != "boolean":
        return {}
    inputs = [arguments[name] for name in ("cells", "model", "data") if arguments.get(name) is not None]
    lists = [
        # A cell of a shared start has a row for each arm of a model.
        pd.Index(one.obs[keys.SOURCE])
        if keys.ARMS in one.uns and keys.SOURCE in one.obs
        else unique_names(one.obs_names)
        for one in inputs
    ]
    if isinstance(mask, pd.Series) and not isinstance(mask.index, pd.RangeIndex):
        names = unique_names(mask.index)
    elif (names := next((own for own in lists if len(own) == len(mask)), None)) is None:
        raise UsageError(
            f"The mask `start_cells=` has {len(mask):,} values for {len(lists[0]):,} cells. Give one for "
            "each cell, or a pandas Series with the cells' names as its index."
        )
    picked = names[pd.Series(np.asarray(mask, object)).eq(True).to_numpy()]
    # The user's cells may include some that a model left out.
    if not len(picked := picked[picked.isin(lists[0])]):
        raise UsageError("The mask `start_cells=` picks none of these cells.")
    return {"start_cells": list(picked)}

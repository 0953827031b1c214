"""From a fates file and its cells to the ancestry of each arm."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from gsbcli.analysis.fates.estimators import make_estimator
from gsbcli.analysis.fates.outcomes import fate_names
from gsbcli.analysis.genes.ancestry import Ancestry, OtherCells, other_cells
from gsbcli.api.experiment import experiment_of_cells
from gsbcli.config.loading import load_config
from gsbcli.config.schema import Config
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import FatesDetails
from gsbcli.data.experiment import Condition, chosen_arms
from gsbcli.data.names import unique_names
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.arms import split_arms
from gsbcli.io.artifacts.h5ad import fates_details, record_of
from gsbcli.io.artifacts.provenance import rows_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.log import silenced, warn


def arms_of(fates: AnnData, settings: Config) -> dict[Condition, AnnData]:
    check_record(record_of(fates), ("fates",), "The first argument")
    return chosen_arms(split_arms(fates), settings.data.condition)


def ancestries_of(fates: AnnData, cells: AnnData, settings: Config) -> dict[Condition, Ancestry]:
    return {name: _ancestry(arm, cells, settings) for name, arm in arms_of(fates, settings).items()}


def stored_ancestry(fates: AnnData) -> Ancestry:
    """Of one arm, from the fates alone. Its `rows` mean nothing."""
    starting = _starting(fates, np.zeros(fates.n_obs, int))
    if not (stored := fates.uns.get(keys.ANCESTRY)):
        return starting
    return starting.with_cells(OtherCells(**stored), np.zeros(len(stored["times"]), int))


def _starting(fates: AnnData, rows: np.ndarray) -> Ancestry:
    labels, obs = fates_details(fates).labels, fates.obs
    return Ancestry(
        rows,
        obs[keys.TIME].to_numpy(float),
        pd.Index(labels).get_indexer(pd.Index(obs[keys.LABEL].astype(object))),
        np.ones(len(obs), bool),
        labels,
        _chances(fates, labels),
        obs[keys.WEIGHT].to_numpy(float) if keys.WEIGHT in obs else np.ones(len(obs)),
    )


def _ancestry(fates: AnnData, cells: AnnData, settings: Config) -> Ancestry:
    details = fates_details(fates)
    times, rep = fates.obs[keys.TIME].to_numpy(float), details.use_rep
    course = TimeCourse(fates.obs_names, np.asarray(fates.obsm[rep]), times, rep)
    starting = _starting(fates, rows_of(course, cells, "The data"))
    stored = fates.uns.get(keys.ANCESTRY)
    others = OtherCells(**stored) if stored else _found_again(fates, details, cells, settings)
    if others is None:
        return starting
    rows = unique_names(cells.obs_names).get_indexer(pd.Index(others.names, dtype=object))
    if missing := int((rows < 0).sum()):
        warn(f"The data lacks {missing:,} cells between the start and the end, so trends leave them out.")
    return starting.with_cells(others, rows)


def _chances(fates: AnnData, labels: list[str]) -> np.ndarray:
    """In the order of `labels`. Columns keep their place where a name could not be stored."""
    table = fates.obsm[keys.FATES]
    if table.shape[1] != len(labels):
        raise GsbError(
            f"The fates have {table.shape[1]} columns for {len(labels)} labels. Run `gsbcli.fates` again."
        )
    return np.asarray(table[labels] if set(table) == set(labels) else table, dtype=float)


def _found_again(
    fates: AnnData, details: FatesDetails, cells: AnnData, settings: Config
) -> OtherCells | None:
    """Formats 1 and 2 have only the starting cells. The others are coupled as the record says."""
    read = details.model_dump(
        include={"use_rep", "n_dims", "label_key", "condition_key", "shared_start", "condition"}
    )
    asked = record_of(fates)["settings"].get("fates", {})
    coupled = {key: asked[key] for key in ("fate_noise", "proportions", "terminal") if key in asked}
    try:
        with silenced():
            config = load_config({"data": (details.data or {}) | read, "fates": coupled})
            (arm,) = experiment_of_cells(cells, config).arms.values()
            course = arm.course.take(np.isin(arm.course.times, details.times))
            if course.labels is None or details.end not in course.snapshot_times:
                raise GsbError("The data has no labelled cells at the end.")
            arm = replace(arm, course=course, record=record_of(fates))
            estimator = make_estimator(arm, config.fates, details.end, settings.runtime)
            others = other_cells(course, fates.obs_names, details.starts, details.end, estimator.population)
    except GsbError as error:
        warn(f"Trends are of the starting cells alone. {error} Give `data=` all the fitted cells.")
        return None
    return others.of_fates(pd.Index(fate_names(course)).get_indexer(pd.Index(details.labels)))

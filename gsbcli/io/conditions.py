"""The arms and replicates of an experiment, from the columns of its cells."""

from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import Details
from gsbcli.data.experiment import Condition, chosen_arms
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io.cells import clean_labels, column_of, data_settings
from gsbcli.io.times.column import read_times
from gsbcli.log import silenced, warn

_MOST_CONDITIONS = 500


def groups_in(obs: pd.DataFrame, key: str, argument: str) -> pd.Categorical:
    return clean_labels(column_of(obs, key, argument), argument)


def split_course(
    course: TimeCourse, obs: pd.DataFrame, settings: DataSettings
) -> dict[Condition, TimeCourse]:
    """A course for each arm, or the whole under None. `obs` has a row for each cell of `course`."""
    if settings.replicate_key:
        course = replace(course, replicates=groups_in(obs, settings.replicate_key, "replicate_key"))
    if not settings.condition_key:
        if settings.condition or settings.shared_start:
            raise UsageError(
                "`condition=` and `shared_start=True` need the column of the arms, `condition_key=`."
            )
        return {None: course}
    conditions = groups_in(obs, settings.condition_key, "condition_key")
    shared = (course.times == course.snapshot_times[0]) & settings.shared_start
    names = list(conditions[~shared].remove_unused_categories().categories)
    if not 0 < len(names) <= _MOST_CONDITIONS:
        raise UsageError(
            f"`condition_key={settings.condition_key!r}` has {len(names):,} different values, where 1 to "
            f"{_MOST_CONDITIONS} are needed. Give the column with each cell's treatment or genotype."
        )
    if missing := int((conditions.isna() & ~shared).sum()):
        warn(f"{missing:,} cells have no value in {settings.condition_key!r}, so they are in no arm.")
    wanted = chosen_arms(dict.fromkeys(names), settings.condition)
    arms = {name: course.take(shared | (conditions == name)) for name in wanted}
    for name, arm in arms.items():
        _check_times(name, arm, course.snapshot_times[0])
    return arms


def _check_times(name: Condition, arm: TimeCourse, first: float) -> None:
    if len(arm.snapshot_times) < 2:
        advice = (
            "If these untreated cells are where every arm starts, add `shared_start=True`."
            if arm.snapshot_times == [first]
            else "If it starts from the first snapshot, add `shared_start=True`. If not, leave it out."
        )
        raise GsbError(
            f"The condition {name!r} has cells only at time {listing(arm.snapshot_times)}, and an arm needs "
            f"two or more times. {advice}"
        )


def cells_of_arm(adata: ad.AnnData, details: Details, condition_key: str | None) -> ad.AnnData:
    """The observed cells of the arm that a result's `details` name."""
    key = condition_key or str(details.condition_key)
    rows = np.asarray(groups_in(adata.obs, key, "condition_key") == details.condition)
    if not rows.any():
        raise GsbError(f"The data has no cell whose {key!r} is {details.condition!r}. Check `data=`.")
    if details.shared_start:
        with silenced():
            times = read_times(adata.obs, data_settings(adata, DataSettings.model_validate(details.data)))
        rows = rows | (times == np.nanmin(times))
    return adata[rows]

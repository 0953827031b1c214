"""Read the time course, its labels and its arms, from a cells file or any AnnData that has an embedding."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli import limits
from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import Details, details_in
from gsbcli.data.experiment import Condition, chosen_arms
from gsbcli.data.names import label_text, unique_names
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.files import check_input
from gsbcli.io.artifacts.h5ad import read_h5ad, record_of
from gsbcli.io.artifacts.kinds import read_record
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.embeddings import coordinates_of, with_coordinates, with_map
from gsbcli.io.times.column import read_times
from gsbcli.log import silenced, warn

GROUPING_KEYS = ("label_key", "condition_key", "replicate_key")
_FEW_CELLS = 20
_NOT_CELLS = ("model", "checkpoint", "prediction", "generated", "fates", "trace")
_ALWAYS_ALLOWED = 200  # labels, however few the cells
_SPELLINGS_SHOWN = 5
_MOST_CONDITIONS = 500


def read_cells(path: Path, settings: DataSettings, expression: bool = False) -> ad.AnnData:
    """Open a file of cells. The expression stays on disk unless it is asked for, or is the embedding."""
    check_input(path)
    rep = settings.use_rep or details_in(read_record(path)).use_rep
    adata = read_h5ad(path, expression=expression or rep == keys.EXPRESSION, layers=False)
    check_cells(adata, str(path))
    return adata


def check_cells(adata: ad.AnnData, name: str) -> None:
    record = record_of(adata)
    check_record(record, ("cells",) if record.get("kind") in _NOT_CELLS else (), name)


def data_settings(adata: ad.AnnData, settings: DataSettings) -> DataSettings:
    """Fill in what earlier steps recorded, so that it needs no repeating."""
    record = record_of(adata)
    recorded = details_in(record)
    rep = settings.use_rep or recorded.use_rep
    filled: dict[str, Any] = {"use_rep": rep}
    for name in GROUPING_KEYS:
        if getattr(settings, name) is None and getattr(recorded, name) in adata.obs:
            filled[name] = getattr(recorded, name)
    if record.get("kind") != "cells":
        return settings.model_copy(update=filled)
    made_with = record["settings"].get("data", {})
    if made_with.get("shared_start") and "shared_start" not in settings.model_fields_set:
        filled["shared_start"] = bool(settings.condition_key or filled.get("condition_key"))
    if settings.n_dims is None and rep == recorded.use_rep and rep in adata.obsm:
        # More than the default number of components are there only because they were asked for.
        computed = adata.obsm[rep].shape[1] if keys.PROJECTION in adata.uns else None
        filled["n_dims"] = min(filter(None, (computed, recorded.n_dims)), default=None)
    if settings.time_key in (None, made_with.get("time_key")):
        # These have been applied, and must not be applied again to their own result.
        applied = made_with.get("time_map", {})
        mapped = {label: time for label, time in settings.time_map.items() if applied.get(label) != time}
        dropped = tuple(
            label for label in settings.drop_times if label not in made_with.get("drop_times", ())
        )
        filled |= {"time_key": None, "time_map": mapped, "drop_times": dropped}
    return settings.model_copy(update=filled)


def course_of(
    adata: ad.AnnData, settings: DataSettings, is_arm: bool = False
) -> tuple[TimeCourse, np.ndarray]:
    """The time course, and which rows of `adata` it kept. One arm of an experiment may have no labels."""
    check_cells(adata, "The data")
    settings = data_settings(adata, settings)
    rep = str(settings.use_rep)
    times = read_times(adata.obs, settings)
    unlabelled = (
        is_arm
        and settings.label_key in adata.obs
        and not _label_texts(adata.obs[settings.label_key].dropna().unique())
    )
    labels = None if unlabelled else labels_of(adata.obs, settings.label_key, "label_key")
    coordinates = coordinates_of(adata, rep, settings.n_dims, used=False)
    kept = with_coordinates(coordinates, times, adata.obs_names, rep)
    projection = _projection(adata, rep, coordinates)
    course = TimeCourse(
        unique_names(adata.obs_names, "cell"), coordinates, times, rep, labels, None, projection
    )
    return with_map(course, adata).take(kept), kept


def check_snapshots(course: TimeCourse, least: int = 2) -> None:
    times = course.snapshot_times
    if len(times) < least:
        raise GsbError(
            f"A bridge needs at least two time points, but found only {len(times)} ({listing(times)}). "
            "Check `time_key=` and `hold_out=`."
        )
    for time, count in pd.Series(course.times).value_counts(sort=False).items():
        if count < 2:
            raise GsbError(
                f"Time {time:g} has only one cell, and a snapshot needs at least 2. "
                f"Leave it out with `drop_times={time:g}`, or pool it with `time_map=`."
            )
        if count < _FEW_CELLS:
            warn(f"Time {time:g} has only {count} cells, so all that rests on it is uncertain.")


def column_of(obs: pd.DataFrame, key: str, argument: str) -> pd.Series:
    if key not in obs:
        raise UsageError(
            f"`{argument}={key!r}` is not a column. Found: {listing(obs, 30)}.{near_match(key, obs)}"
        )
    return obs[key]


def labels_of(obs: pd.DataFrame, key: str | None, argument: str) -> pd.Categorical | None:
    """An empty `key` sets aside the labels that an earlier step recorded."""
    return clean_labels(column_of(obs, key, argument), argument) if key else None


def _projection(adata: ad.AnnData, rep: str, coordinates: np.ndarray) -> Projection | None:
    n_dims = coordinates.shape[1]
    if rep == keys.EXPRESSION:
        genes = np.array(unique_names(adata.var_names)[:n_dims], dtype=object)
        stored = Projection.from_uns(adata.uns.get(keys.PROJECTION))
        finite = np.isfinite(coordinates).all(axis=1, keepdims=True)
        mean, std = coordinates.mean(axis=0, where=finite), coordinates.std(axis=0, where=finite)
        own = Projection(genes, mean, std, None)
        return replace(stored, genes=own.genes, mean=own.mean, std=own.std, loadings=None) if stored else own
    # Loadings mean that scanpy made the PCA, perhaps over the one that gsb had made.
    is_ours = rep == keys.PCA and keys.LOADINGS not in adata.varm
    stored = Projection.from_uns(adata.uns.get(keys.PROJECTION)) if is_ours else None
    return stored.first(n_dims) if stored else None


def clean_labels(column: pd.Series, argument: str) -> pd.Categorical:
    """Text categories that all occur. Blank values are missing. `argument` named the column."""
    named = f"`{argument}={column.name!r}`"
    labels = pd.Categorical(column).remove_unused_categories()
    names = list(map(label_text, labels.categories))
    distinct = _label_texts(names)
    if not distinct:
        raise GsbError(f"{named} has no labels: every value is missing.")
    if len(distinct) > (most := min(limits.LABELS, max(_ALWAYS_ALLOWED, len(column) // 2))):
        advice = "Give cell types or clusters." if argument == "label_key" else "Is it the right column?"
        raise UsageError(
            f"{named} has {len(distinct):,} different values, and the limit for {len(column):,} cells is "
            f"{most:,}. {advice}"
        )
    _warn_of_spellings(distinct, named)
    recode = np.append(pd.Index(distinct).get_indexer(names), -1)
    return pd.Categorical.from_codes(recode[labels.codes], pd.Index(distinct, dtype=object))


def _label_texts(values: Iterable[object]) -> list[str]:
    texts = dict.fromkeys(map(label_text, values))
    return [text for text in texts if text.strip().lower() not in ("", "nan")]


def _warn_of_spellings(names: list[str], named: str) -> None:
    """They are not merged, since case can matter: ABa and Aba may be two things."""
    spellings = defaultdict(list)
    for name in names:
        words = re.findall(r"[^\W_]+|[^\s_]", unicodedata.normalize("NFKC", name).casefold())
        # A gap between two numbers counts: clusters 1_12 and 11_2 differ.
        spellings[re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))].append(name)
    if alike := [listing(group) for group in spellings.values() if len(group) > 1]:
        more = f"; and {len(alike) - _SPELLINGS_SHOWN:,} more" if len(alike) > _SPELLINGS_SHOWN else ""
        warn(
            f"{named} has values that differ only in case or spacing: {'; '.join(alike[:_SPELLINGS_SHOWN])}"
            f"{more}. They are kept apart. If they mean the same, give them one spelling."
        )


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

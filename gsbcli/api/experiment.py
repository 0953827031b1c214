"""The one door for data: a public function reads its input here, once, into an Experiment."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from anndata import AnnData
from scipy import sparse

from gsbcli.analysis.fates.clones import clone_matrix
from gsbcli.analysis.fates.estimators import end_time, needs_paths
from gsbcli.analysis.lineage.given import given_lineage
from gsbcli.analysis.lineage.inference import infer_lineage, pooled
from gsbcli.analysis.prediction.starting_cells import cell_names
from gsbcli.api.session import FilePath
from gsbcli.config.analyses import ChosenCells, FatesSettings
from gsbcli.config.fitting import ModelSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.config.schema import Config
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse, matching_time
from gsbcli.data.experiment import Arm, Condition, Experiment, Held, Item, Result, chosen_arms
from gsbcli.data.lineage import Lineage
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.growth.factors import given_growth
from gsbcli.io.artifacts.arms import split_arms
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.artifacts.provenance import rows_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.cells import course_of, data_settings, groups_in, split_course
from gsbcli.log import logger, silenced, warn
from gsbcli.model.fitted import Model
from gsbcli.model.storage import model_from_adata
from gsbcli.training.fitting import check_settings, fit_course, follows_lineage, training_times, unfitted

Starts = TypeVar("Starts", bound=ChosenCells)
LineageSource = FilePath | Mapping[str, Any] | Sequence[Mapping[str, Any] | Sequence[str]]


def experiment_of_cells(cells: AnnData, settings: Config) -> Experiment[Arm]:
    """With the growth that a column or gene sets give them."""
    data = data_settings(cells, settings.data)
    course, kept = course_of(cells, settings.data)
    course = given_growth(course, kept, cells, settings.growth, settings.data)
    read = {"label_key": data.label_key or None, "time_key": data.time_key}
    read |= {"replicate_key": data.replicate_key} if data.replicate_key else {}
    arms = {}
    for name, own in split_course(course, cells.obs if kept.all() else cells.obs[kept], data).items():
        of_arm = {"condition": name, "condition_key": data.condition_key, "shared_start": data.shared_start}
        arms[name] = Arm(own, {"details": read if name is None else read | of_arm})
    return Experiment(arms, cells)


def experiment_of_model(
    model: AnnData, data: DataSettings, cells: AnnData | None = None
) -> Experiment[Model]:
    check_record(record_of(model), ("model",), "The model")
    arms = {
        name: model_from_adata(arm) for name, arm in chosen_arms(split_arms(model), data.condition).items()
    }
    if data.condition_key not in (None, next(iter(arms.values())).details.condition_key or ""):
        raise UsageError(
            f"The model was not fitted with `condition_key={data.condition_key!r}`. Fit it again with that."
        )
    return Experiment(arms, cells)


def experiment_of(source: AnnData, settings: Config, cells: AnnData | None = None) -> Experiment[Arm]:
    """Of a model, or of plain cells."""
    if (record := record_of(source)).get("kind") == "model":
        experiment = experiment_of_model(source, settings.data, cells)
        _warn_of_other_reading(next(iter(experiment.arms.values())), settings)
        return experiment
    if record and record.get("kind") != "simulation":
        check_record(record, ("model", "cells"), "The first argument")
    return replace(experiment_of_cells(source, settings), measured=source if cells is None else cells)


def experiment_for_fates(
    source: AnnData, cells: AnnData | None, settings: Config, fates: FatesSettings, to: float | None
) -> Experiment[Arm]:
    """With its lineage graph. Plain cells are fitted only where paths must be simulated."""
    experiment = experiment_of(source, settings, cells)
    if isinstance(first := next(iter(experiment.arms.values())), Model):
        needs_graph = not fates.uses_paths or (fates.sensitivity and first.conversions is not None)
        return with_lineage(experiment, source, settings) if needs_graph else experiment
    check_settings(settings.for_model)
    fitting = settings_by_arm(experiment.arms, settings.for_model)

    def prepare(arm: Arm) -> Arm:
        own = fitting[arm.details.condition]
        with silenced():
            ready = unfitted(arm, own, settings.seed)
        if needs_paths(ready.course, fates, end_time(ready, to)):
            return fit_course(arm.course, own, settings.runtime, arm.details, fates=fates)
        return ready

    experiment = with_lineage(experiment, source, settings, _unfitted_times(experiment, settings))
    with silenced(not fates.uses_paths):
        return replace(experiment, arms=experiment.each(prepare))


def for_training(experiment: Experiment[Arm], source: AnnData, settings: Config) -> Experiment[Arm]:
    """With the lineage graph of the times that will be fitted, if paths are to follow one."""
    if not any(follows_lineage(arm.course, settings.fit) for arm in experiment.arms.values()):
        return experiment
    return with_lineage(experiment, source, settings, _unfitted_times(experiment, settings))


def _unfitted_times(experiment: Experiment[Arm], settings: Config) -> tuple[float, ...]:
    fitting, arms = settings_by_arm(experiment.arms, settings.for_model), experiment.arms
    fitted = {time for name, arm in arms.items() for time in training_times(arm.course, fitting[name].fit)}
    return tuple({time for arm in arms.values() for time in arm.course.snapshot_times} - fitted)


def lineage_of(
    experiment: Experiment[Arm], fates: FatesSettings, seed: int, unseen: Sequence[float] = ()
) -> Lineage | None:
    """The user's graph, or else that of all arms without the times `unseen`. None without labels."""
    courses = [arm.course for arm in experiment.arms.values() if arm.course.labels is not None]
    if not courses:
        return None
    if fates.lineage is None:
        course = pooled(courses)
        return infer_lineage(course.take(~np.isin(course.times, unseen)) if unseen else course, seed)
    return given_lineage(
        fates.lineage, list(dict.fromkeys(name for one in courses for name in one.label_names))
    )


def with_lineage(
    experiment: Experiment[Held], source: AnnData, settings: Config, unseen: Sequence[float] = ()
) -> Experiment[Held]:
    """Each arm's course gets the graph. It is that of all arms in `source`, also where one was picked."""
    fates = settings.fates.or_as_fitted(next(iter(experiment.arms.values())).record)
    if fates.proportions == "loose" and fates.lineage is None:
        return experiment
    whole: Experiment[Arm] = experiment
    if settings.data.condition is not None:
        every_arm = settings.model_copy(update={"data": settings.data.model_copy(update={"condition": None})})
        with silenced(), suppress(GsbError):  # an arm may have been picked because another is of no use
            whole = experiment_of(source, every_arm)
    lineage = lineage_of(whole, fates, settings.seed, unseen)
    arms = {
        name: replace(arm, course=replace(arm.course, lineage=lineage))
        for name, arm in experiment.arms.items()
    }
    return replace(experiment, arms=arms)


def _warn_of_other_reading(model: Model, settings: Config) -> None:
    """The settings that read cells may well stand in a shared config, but must then be the model's own."""
    asked, fitted = settings.data, model.settings
    own = fitted.data.model_dump(include={"time_map", "drop_times"})
    own |= model.details.model_dump(include={"label_key", "use_rep", "n_dims", "shared_start"})
    # Of preprocessed cells, a model does not know which column the times once came from.
    own |= {"time_key": key} if (key := fitted.data.time_key) else {}
    differing = [
        f"`{name}=`"
        for name in own
        if name in asked.model_fields_set and getattr(asked, name) not in (None, own[name])
    ]
    growth = settings.growth
    if any(
        getattr(growth, name) != getattr(fitted.growth, name)
        for name in growth.model_dump(exclude_defaults=True)
    ):
        differing.append("growth")
    if differing:
        warn(
            f"The model was fitted with another {' and '.join(differing)}, and keeps its own. "
            "Give the cells in place of the model to change that."
        )


def clones_of(arm: Arm, cells: AnnData | None, key: str | None) -> sparse.csr_matrix | None:
    """Cells × clones, for the cells of `arm`."""
    if key is None:
        return None
    if cells is None:
        raise UsageError("A model holds no barcodes, so `clone_key=` needs the fitted cells as `data=`.")
    return clone_matrix(cells, key)[rows_of(arm.course, cells, "The data")]


def with_replicates(arm: Arm, cells: AnnData | None, key: str | None) -> Arm:
    """A model keeps the replicates that it was fitted with. Others are read from its cells."""
    if key in (None, arm.details.replicate_key):
        return arm
    if key and cells is None:
        raise UsageError(
            f"The model was fitted without `replicate_key={key!r}`, so give the cells as `data=`."
        )
    replicates = None
    if key and cells is not None:
        replicates = groups_in(cells.obs, key, "replicate_key")[rows_of(arm.course, cells, "The data")]
    return replace(arm, course=replace(arm.course, replicates=replicates))


def starts_by_arm(
    arms: Mapping[Condition, Arm], cells: AnnData | None, asked: Starts, data: DataSettings
) -> dict[Condition, tuple[AnnData | None, Starts]]:
    """For the arms that have cells to start from: their own new `cells`, and their share of `asked`.

    New cells that name their arm go to it, unless one arm was picked. Otherwise all go to every arm.
    """
    if cells is None:
        shares = _shares_of_start({name: arm.course for name, arm in arms.items()}, asked, data.encoding)
        return {name: (None, own) for name, own in shares.items()}
    key = next(iter(arms.values())).details.condition_key or ""
    if key not in cells.obs or data.condition is not None:
        return dict.fromkeys(arms, (cells, asked))
    conditions = groups_in(cells.obs, key, "condition_key")
    if not (known := conditions.isin(list(arms))).all():
        raise UsageError(
            f"The new cells have {listing(conditions[~known].unique())} in {key!r}, but the arms are "
            f"{listing(arms)}. Pick the arm that they follow with `condition=`."
        )
    return {name: (cells[conditions == name].copy(), asked) for name in arms if name in conditions.categories}


def times_by_arm(
    asked: Sequence[float], available: Mapping[Condition, list[float]]
) -> dict[Condition, tuple[float, ...]]:
    return _by_arm(asked, available, lambda time, own: bool(own) and matching_time(time, own) is not None)


def _by_arm(
    asked: Sequence[Result], arms: Mapping[Condition, Item], has: Callable[[Result, Item], bool]
) -> dict[Condition, tuple[Result, ...]]:
    """Each arm's share of what was asked for. What no arm has goes to all, to be refused there."""
    unknown = {one for one in asked if not any(has(one, arm) for arm in arms.values())}
    return {
        name: tuple(one for one in asked if one in unknown or has(one, arm)) for name, arm in arms.items()
    }


def settings_by_arm(arms: Mapping[Condition, Arm], settings: ModelSettings) -> dict[Condition, ModelSettings]:
    """Arms may have different times, and each holds out or fits those that it has."""
    available = {name: arm.course.snapshot_times for name, arm in arms.items()}
    held_out, fitted = (
        times_by_arm(asked, available) for asked in (settings.fit.hold_out, settings.fit.times)
    )
    if lacking := [name for name in arms if settings.fit.times and not fitted[name]]:
        raise UsageError(
            f"The condition {lacking[0]!r} has none of the `times=`. Pick an arm with `condition=`."
        )
    return {
        name: settings.model_copy(
            update={
                "fit": settings.fit.model_copy(update={"hold_out": held_out[name], "times": fitted[name]})
            }
        )
        for name in arms
    }


def _shares_of_start(
    courses: Mapping[Condition, TimeCourse], asked: Starts, encoding: str | None
) -> dict[Condition, Starts]:
    """Each arm's share of the cells and labels to start from. An arm that has none of them is left out."""
    if len(courses) == 1:
        return dict.fromkeys(courses, asked)
    shares: dict[Condition, dict[str, tuple[str, ...]]] = {name: {} for name in courses}
    if asked.start_labels:
        labels = {
            name: set(() if one.labels is None else one.labels.unique()) for name, one in courses.items()
        }
        for name, own in _by_arm(asked.start_labels, labels, lambda label, own: label in own).items():
            shares[name]["start_labels"] = own
    if asked.start_cells is not None:
        names = cell_names(asked.start_cells, encoding)
        for name, own in _by_arm(names, courses, lambda cell, course: cell in course.names).items():
            shares[name]["start_cells"] = own
    kept = {name: asked.model_copy(update=own) for name, own in shares.items() if all(own.values())}
    if kept and (others := [name for name in courses if name not in kept]):
        logger.info(f"Left out {listing(others)}, where none of the starting cells is.")
    return kept or dict.fromkeys(courses, asked)


def key_target(cells: AnnData | None, key_added: str | None) -> AnnData | None:
    """Where `key_added` writes, or None without it. Call it before the work."""
    if key_added is None:
        return None
    if not key_added or "/" in key_added:
        raise UsageError(f"`key_added={key_added!r}` must be a name without a slash, or it cannot be saved.")
    if cells is None:
        raise UsageError("`key_added=` writes into your cells, and not into a model. Give them as `data=`.")
    return cells


def parts_for_key(joined: AnnData, arms: Mapping[Condition, AnnData], key: str) -> dict[str, AnnData]:
    """A cell that starts several arms has a result in each, so those get a key each."""
    if keys.SOURCE not in joined.obs:
        return {key: joined}
    return {f"{key}_{str(name).replace('/', '_')}": own for name, own in arms.items()}

"""Do the same to each arm of an experiment. Without conditions there is one arm, called None."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

from anndata import AnnData

from gsbcli.analysis.prediction.starting_cells import cell_names
from gsbcli.config.analyses import StartSettings
from gsbcli.config.fitting import ModelSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.config.schema import Config
from gsbcli.data.course import TimeCourse, matching_time
from gsbcli.errors import UsageError, listing
from gsbcli.growth.factors import given_growth
from gsbcli.io.artifacts.arms import split_arms
from gsbcli.io.artifacts.h5ad import details_of, record_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.cells import course_of, data_settings
from gsbcli.io.conditions import chosen_arms, groups_in, split_course
from gsbcli.log import about, logger
from gsbcli.model.fitted import Model
from gsbcli.model.storage import model_from_adata

Item = TypeVar("Item")
Result = TypeVar("Result")
Starts = TypeVar("Starts", bound=StartSettings)


def for_each_arm(
    arms: Mapping[str | None, Item], work: Callable[[str | None, Item], Result]
) -> dict[str | None, Result]:
    results = {}
    for name, arm in arms.items():
        if name is not None:
            logger.info(f"Condition {name!r}:")
        with nullcontext() if name is None else about(f"In the condition {name!r}"):
            results[name] = work(name, arm)
    return results


def arms_of_cells(cells: AnnData, settings: Config) -> dict[str | None, TimeCourse]:
    """With the growth that a column or gene sets give them."""
    course, kept = course_of(cells, settings.data)
    course = given_growth(course, kept, cells, settings.growth, settings.data)
    return split_course(
        course, cells.obs if kept.all() else cells.obs[kept], data_settings(cells, settings.data)
    )


def cell_details(cells: AnnData, data: DataSettings, condition: str | None) -> dict[str, Any]:
    """What a model records of the columns that it read, and of the arm that it was made for."""
    data = data_settings(cells, data)
    details: dict[str, Any] = {"label_key": data.label_key, "time_key": data.time_key}
    details |= {"replicate_key": data.replicate_key} if data.replicate_key else {}
    if condition is not None:
        details |= {
            "condition": condition,
            "condition_key": data.condition_key,
            "shared_start": data.shared_start,
        }
    return details


def chosen(arms: Mapping[str | None, Item], condition: str | None) -> dict[str | None, Item]:
    if None not in arms:
        return {name: arms[name] for name in chosen_arms([str(name) for name in arms], condition)}
    if condition is not None:
        raise UsageError(
            f"`condition={condition!r}` picks an arm, but there are none. Fit with `condition_key=`."
        )
    return dict(arms)


def arms_of_model(model: AnnData, data: DataSettings) -> dict[str | None, Model]:
    check_record(record_of(model), ("model",), "The model")
    if data.condition_key not in (None, details_of(model).get("condition_key", "")):
        raise UsageError(
            f"The model was not fitted with `condition_key={data.condition_key!r}`. Fit it again with that."
        )
    return {name: model_from_adata(arm) for name, arm in chosen(split_arms(model), data.condition).items()}


def starting_arms(
    models: Mapping[str | None, Model], cells: AnnData | None, asked: Starts, data: DataSettings
) -> dict[str | None, tuple[Model, AnnData | None, Starts]]:
    """The arms that have cells to start from, each with its own new `cells` and its share of `asked`."""
    if cells is not None:
        return {name: (*arm, asked) for name, arm in _route_new_cells(cells, models, data).items()}
    starts = _starts_by_arm({name: model.course for name, model in models.items()}, asked, data.encoding)
    return {name: (models[name], None, own) for name, own in starts.items()}


def _route_new_cells(
    cells: AnnData, models: Mapping[str | None, Model], data: DataSettings
) -> dict[str | None, tuple[Model, AnnData]]:
    """New cells that name their arm go to it, unless one arm was picked. Otherwise all go to every arm."""
    key = next(iter(models.values())).details.get("condition_key", "")
    if key not in cells.obs or data.condition is not None:
        return {name: (model, cells) for name, model in models.items()}
    conditions = groups_in(cells.obs, key, "condition_key")
    if not (known := conditions.isin(list(models))).all():
        raise UsageError(
            f"The new cells have {listing(conditions[~known].unique())} in {key!r}, but the arms are "
            f"{listing(models)}. Pick the arm that they follow with `condition=`."
        )
    return {
        name: (model, cells[conditions == name].copy())
        for name, model in models.items()
        if name in conditions.categories
    }


def times_by_arm(
    asked: Sequence[float], available: Mapping[str | None, list[float]]
) -> dict[str | None, tuple[float, ...]]:
    return _by_arm(asked, available, lambda time, own: bool(own) and matching_time(time, own) is not None)


def _by_arm(
    asked: Sequence[Result], arms: Mapping[str | None, Item], has: Callable[[Result, Item], bool]
) -> dict[str | None, tuple[Result, ...]]:
    """Each arm's share of what was asked for. What no arm has goes to all, to be refused there."""
    unknown = {one for one in asked if not any(has(one, arm) for arm in arms.values())}
    return {
        name: tuple(one for one in asked if one in unknown or has(one, arm)) for name, arm in arms.items()
    }


def settings_by_arm(
    arms: Mapping[str | None, TimeCourse], settings: ModelSettings
) -> dict[str | None, ModelSettings]:
    """Arms may have different times, and each holds out or fits those that it has."""
    available = {name: course.snapshot_times for name, course in arms.items()}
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


def _starts_by_arm(
    courses: Mapping[str | None, TimeCourse], asked: Starts, encoding: str | None
) -> dict[str | None, Starts]:
    """Each arm's share of the cells and labels to start from. An arm that has none of them is left out."""
    if len(courses) == 1:
        return dict.fromkeys(courses, asked)
    shares: dict[str | None, dict[str, tuple[str, ...]]] = {name: {} for name in courses}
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

"""Do the same to each arm of an experiment. Without conditions there is one arm, called None."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from typing import Any, TypeVar

from anndata import AnnData

from gsbcli.config.inputs import DataSettings
from gsbcli.config.schema import Config
from gsbcli.data.course import TimeCourse, matching_time
from gsbcli.errors import UsageError, listing
from gsbcli.growth.factors import given_growth
from gsbcli.io.artifacts.arms import split_arms
from gsbcli.io.artifacts.h5ad import details_of, record_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.cells import course_of
from gsbcli.io.conditions import chosen_arms, groups_in, split_course, with_recorded_design
from gsbcli.log import about, logger
from gsbcli.model.fitted import Model
from gsbcli.model.storage import model_from_adata

Item = TypeVar("Item")
Result = TypeVar("Result")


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
        course, cells.obs if kept.all() else cells.obs[kept], with_recorded_design(cells, settings.data)
    )


def design_details(cells: AnnData, data: DataSettings, condition: str | None) -> dict[str, Any]:
    """What a result records of the arm that it was made for."""
    data = with_recorded_design(cells, data)
    details: dict[str, Any] = {"replicate_key": data.replicate_key} if data.replicate_key else {}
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


def route_new_cells(
    cells: AnnData | None, models: Mapping[str | None, Model], data: DataSettings
) -> dict[str | None, tuple[Model, AnnData | None]]:
    """New cells that name their arm go to it, unless one arm was picked. Otherwise all go to every arm."""
    key = next(iter(models.values())).details.get("condition_key")
    if cells is None or key not in cells.obs or data.condition is not None:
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
    asked: Iterable[float], available: Mapping[str | None, list[float]]
) -> dict[str | None, tuple[float, ...]]:
    """Each arm's share of the times asked for. One that no arm has goes to all, to be refused there."""

    def has(name: str | None, time: float) -> bool:
        return bool(available[name]) and matching_time(time, available[name]) is not None

    return {
        name: tuple(
            time for time in asked if has(name, time) or not any(has(other, time) for other in available)
        )
        for name in available
    }

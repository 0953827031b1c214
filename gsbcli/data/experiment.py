"""An experiment as its arms. Without conditions there is one arm, called None."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from anndata import AnnData

from gsbcli.data.course import TimeCourse, matching_time
from gsbcli.data.details import Details, details_in
from gsbcli.data.projection import Projection
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.log import about, logger

Condition = str | None
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Arm:
    """The cells of one condition, with the record of how they were read. A model is one that is fitted."""

    course: TimeCourse
    record: dict[str, Any]

    @cached_property
    def details(self) -> Details:
        return details_in(self.record)

    @property
    def noise(self) -> float:
        """The mean over intervals. They differ only where a reference has explicit parameters."""
        return float(f"{np.mean(self.details.noise):.6g}")

    def within_range(self, time: float, argument: str) -> float:
        times = self.course.snapshot_times
        snapped = matching_time(time, times)
        if snapped is None and not times[0] < time < times[-1]:
            raise UsageError(
                f"`{argument}={time:g}` is outside the fitted range, {times[0]:g} to {times[-1]:g}. "
                "gsb does not extrapolate."
            )
        return time if snapped is None else snapped

    def require_time_course(self, function: str) -> None:
        if self.details.from_noise:
            raise UsageError(
                f"This model was fitted with `from_noise=True`, so `gsbcli.{function}` does not apply. "
                "Use `gsbcli.generate`."
            )

    def require_projection(self, purpose: str) -> Projection:
        if self.course.projection is None:
            raise UsageError(
                f"{purpose} needs the map between genes and {self.course.rep!r}, which this model lacks. "
                "Fit on cells from `gsbcli.preprocess`, on your own with their genes and varm['PCs'], or "
                "with `use_rep='X'`."
            )
        return self.course.projection


Held = TypeVar("Held", bound=Arm, covariant=True)


@dataclass(frozen=True)
class Experiment(Generic[Held]):
    """What a public function makes of its input, once. Everything below it sees arms, and no file."""

    arms: Mapping[Condition, Held]
    measured: AnnData | None = None  # the cells with their own columns and genes, which arms do not keep

    def each(self, work: Callable[[Held], Result]) -> dict[Condition, Result]:
        return for_each_arm(self.arms, work)

    def only(self, conditions: Mapping[Condition, object]) -> "Experiment[Held]":
        return replace(self, arms={name: arm for name, arm in self.arms.items() if name in conditions})


def for_each_arm(arms: Mapping[Condition, Item], work: Callable[[Item], Result]) -> dict[Condition, Result]:
    results = {}
    for name, arm in arms.items():
        if name is not None:
            logger.info(f"Condition {name!r}:")
        with nullcontext() if name is None else about(f"In the condition {name!r}"):
            results[name] = work(arm)
    return results


def chosen_arms(arms: Mapping[Condition, Item], condition: str | None) -> dict[Condition, Item]:
    if condition is None:
        return dict(arms)
    if None in arms:
        raise UsageError(
            f"`condition={condition!r}` picks an arm, but there are none. Fit with `condition_key=`."
        )
    if condition not in arms:
        raise UsageError(
            f"`condition={condition!r}` is not an arm. They are: "
            f"{listing(arms)}.{near_match(condition, arms)}"
        )
    return {condition: arms[condition]}

"""Means of independent units, such as replicates, and intervals for their difference."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gsbcli.data.course import TimeCourse

REPLICATES, CELLS = "replicates", "cells"  # what an interval can come from
FEWEST_CELLS = 5  # of a replicate at one time
_GROUPS_OF_CELLS = 10


@dataclass(frozen=True)
class Estimate:
    value: np.ndarray
    variance: np.ndarray  # NaN where it is unknown
    freedom: np.ndarray

    @classmethod
    def from_units(cls, values: np.ndarray) -> "Estimate":
        """The mean over the first axis, in which NaN marks a unit that says nothing."""
        count = np.isfinite(values).sum(axis=0)
        mean = np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)
        freedom = np.where(count > 1, count - 1, np.nan)
        return cls(mean, np.nansum((values - mean) ** 2, axis=0) / (count * freedom), freedom)


def half_width(first: Estimate, second: Estimate) -> np.ndarray:
    """Of Welch's 95% interval for their sum or difference."""
    variance = first.variance + second.variance
    spread = first.variance**2 / first.freedom + second.variance**2 / second.freedom
    freedom = np.where(spread > 0, variance**2 / spread.clip(min=1e-300), 1)
    return np.asarray(special.stdtrit(freedom, 0.975) * np.sqrt(variance))


def replicates_at(course: TimeCourse, time: float) -> dict[int, np.ndarray]:
    """The rows of each replicate that has enough cells, by its code."""
    if course.replicates is None:
        return {}
    rows = course.rows_at(time)
    codes = course.replicates.codes[rows]
    groups = {int(code): rows[codes == code] for code in np.unique(codes[codes >= 0])}
    return {code: group for code, group in groups.items() if len(group) >= FEWEST_CELLS}


def units_at(
    arms: tuple[TimeCourse, TimeCourse], time: float, rng: np.random.Generator
) -> tuple[list[list[np.ndarray]], str]:
    """Each arm's rows by replicate. Unless both have two or more, random groups of cells stand in."""
    replicates = [list(replicates_at(arm, time).values()) for arm in arms]
    if min(map(len, replicates)) > 1:
        return replicates, REPLICATES
    shuffled = [rng.permutation(arm.rows_at(time)) for arm in arms]
    return [np.array_split(rows, min(_GROUPS_OF_CELLS, len(rows) // 2)) for rows in shuffled], CELLS


def common_times(arms: tuple[TimeCourse, TimeCourse]) -> list[float]:
    return sorted(set(arms[0].snapshot_times) & set(arms[1].snapshot_times))


def is_shared(arms: tuple[TimeCourse, TimeCourse], time: float) -> bool:
    """Whether both arms have the very same cells, as at a shared start."""
    first, second = (arm.names[arm.rows_at(time)] for arm in arms)
    return bool(first.equals(second))

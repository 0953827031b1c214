"""The fates of the cells of every snapshot, which weight each cell's part in each fate's ancestry."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError, listing, near_match

JOINT = " + "  # between the names of fates that are taken as one
_LEAST_CHANCE = 0.05  # of a fate, among the cells of a label that leads to it


class _Outcomes(Protocol):
    @property
    def shares(self) -> np.ndarray: ...

    @property
    def masses(self) -> np.ndarray: ...


@dataclass(frozen=True)
class OtherCells:
    """The cells from the start to the end that did not start. The fields are the keys in a fates file."""

    names: np.ndarray
    times: np.ndarray
    labels: np.ndarray
    chances: np.ndarray
    masses: np.ndarray

    def of_fates(self, columns: np.ndarray) -> "OtherCells":
        """With only these columns, of which -1 is an empty one."""
        labels = pd.Series(np.arange(len(columns)), columns)[columns >= 0].reindex(self.labels, fill_value=-1)
        return replace(
            self, labels=labels.to_numpy(np.int32), chances=self.chances[:, columns] * (columns >= 0)
        )


def other_cells(
    course: TimeCourse,
    starting: pd.Index,
    starts: Sequence[float],
    end: float,
    outcomes_of: Callable[[TimeCourse, float], _Outcomes],
) -> OtherCells:
    """A column for each label, and then those of no label and of dying."""
    within = (course.times >= min(*starts, end)) & (course.times <= max(*starts, end))
    cells = course.take(within & ~course.names.isin(starting))
    chances = np.eye(len(course.label_names) + 2, dtype=np.float32)[cells.label_codes]
    masses = np.ones(len(chances))
    if (on_the_way := cells.times != end).any():
        outcomes = outcomes_of(cells.take(on_the_way), end)
        chances[on_the_way], masses[on_the_way] = outcomes.shares, outcomes.masses
    return OtherCells(cells.names.to_numpy(object), cells.times, cells.label_codes, chances, masses)


@dataclass(frozen=True)
class Ancestry:
    """For origins, read descendants."""

    rows: np.ndarray  # (cells,): where their expression is
    times: np.ndarray
    labels: np.ndarray  # each one's own label, as a place in `fates`; or -1
    is_start: np.ndarray  # whether it is one of the cells whose fates were asked for
    fates: list[str]
    chances: np.ndarray  # (cells, fates)
    masses: np.ndarray  # (cells,): the descendants that each is expected to have

    def with_cells(self, others: OtherCells, rows: np.ndarray) -> "Ancestry":
        """Those whose row is not -1."""
        added = vars(others) | {"rows": rows, "is_start": np.zeros(len(rows), bool)}
        parts = (name for name in vars(self) if name != "fates")
        joined = {name: np.concatenate([vars(self)[name], added[name][rows >= 0]]) for name in parts}
        return Ancestry(fates=self.fates, **joined)

    def knows(self, name: str) -> bool:
        return name in self.fates or set(name.split(JOINT)) <= set(self.fates)

    def members(self, name: str, argument: str) -> list[str]:
        """The fates that a user means. A label that is gone by the end stands for those of its cells."""
        if name not in self.fates:
            if self.knows(name):
                return [fate for part in name.split(JOINT) for fate in self.members(part, argument)]
            raise UsageError(
                f"`{argument}={name!r}` is not a fate. They are: "
                f"{listing(self.fates, 30)}.{near_match(name, self.fates)}"
            )
        at = self.fates.index(name)
        if self.chances[:, at].any() or not (self.labels == at).any():
            return [name]
        chances = self.chances[self.labels == at].mean(axis=0)
        return [
            fate
            for fate, chance in zip(self.fates, chances, strict=True)
            if chance >= _LEAST_CHANCE * chances.max()
        ]

    def places(self, fates: Sequence[str]) -> list[int]:
        return [self.fates.index(fate) for fate in fates]

    def weights(self) -> np.ndarray:
        return np.multiply(self.chances, self.masses[:, None], dtype=np.float32)  # as expression is

    def n_cells(self, fate: str) -> int:
        """Those that the fate rests on: they have its label and keep it. Dying has no label."""
        at = self.fates.index(fate)
        is_bound, has_label = self.chances[:, at] > 0.5, self.labels == at
        return int((is_bound & has_label if has_label.any() else is_bound).sum())

    def with_groups(self, groups: Mapping[str, Sequence[str]]) -> "Ancestry":
        """Each group of fates is one more, under its name, or takes the place of the label with that name."""
        groups = {name: members for name, members in groups.items() if list(members) != [name]}
        if not groups:
            return self
        fates = list(dict.fromkeys([*self.fates, *groups]))
        chances = np.pad(self.chances, ((0, 0), (0, len(fates) - len(self.fates))))
        for name, members in groups.items():
            chances[:, fates.index(name)] = self.chances[:, self.places(members)].sum(axis=1)
        return replace(self, fates=fates, chances=chances)

    def sharpened(self) -> "Ancestry":
        """Each cell's evidence for its fates counts twice, as it would at half the noise."""
        chances = np.square(self.chances, dtype=float)
        for time in np.unique(self.times):
            own = self.times == time
            chances[own] /= self.chances[own].mean(axis=0, dtype=float).clip(min=1e-300)
        chances /= chances.sum(axis=1, keepdims=True).clip(min=1e-300)
        return replace(self, chances=chances)

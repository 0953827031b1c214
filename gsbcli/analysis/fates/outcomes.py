"""What every way of finding fates returns, and the two fates that are no label."""

from dataclasses import dataclass

import numpy as np

from gsbcli.data import keys
from gsbcli.data.course import TimeCourse

# Arrays of fates have a column for each label, and then these two.
UNLABELLED, DYING = -2, -1
MEAN_PATH_TIMES = 25
_EXTRA_NAMES = ((keys.UNLABELLED, "no label"), (keys.DYING, "no descendants"))


def fate_names(course: TimeCourse) -> list[str]:
    labels = course.label_names
    return labels + [f"{name} ({gloss})" if name in labels else name for name, gloss in _EXTRA_NAMES]


def has_labels_at(course: TimeCourse, time: float) -> bool:
    """At a snapshot, or at the two around a time between snapshots."""
    times = course.snapshot_times
    around = [max(t for t in times if t <= time), min(t for t in times if t >= time)]
    return course.labels is not None and bool((course.labels.codes[np.isin(course.times, around)] >= 0).any())


def shown_fates(*shares: np.ndarray) -> np.ndarray:
    """The columns to report: every label, and the other two if anything ends there."""
    shown = np.ones(shares[0].shape[-1], bool)
    shown[UNLABELLED:] = np.any([one[:, UNLABELLED:].any(axis=0) for one in shares], axis=0)
    return np.flatnonzero(shown)


def with_dying(descendants: np.ndarray, dying: np.ndarray) -> np.ndarray:
    """Shares that sum to 1: the chance of `dying`, and the rest split as the `descendants` are."""
    total = descendants.sum(axis=-1, keepdims=True).clip(min=1e-300)
    return np.concatenate([descendants / total * (1 - dying[..., None]), dying[..., None]], axis=-1)


@dataclass(frozen=True)
class Outcomes:
    shares: np.ndarray  # (cells, fates); rows sum to 1
    errors: np.ndarray  # their standard errors
    masses: np.ndarray  # (cells,): how many cells each is expected to become
    samples: int = 0  # the paths behind each cell

    def pooled(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Of cells taken together: the share that dies, and the rest split as all their descendants are."""
        living = self.shares[rows, :DYING]
        weights = self.masses[rows].clip(min=1e-200) / living.sum(axis=1).clip(min=1e-12)
        return with_dying(weights @ living, np.asarray(self.shares[rows, DYING].mean()))

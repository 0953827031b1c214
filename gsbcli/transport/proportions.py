"""Whether the labels' shares at each time are real, or bent by sampling."""

from dataclasses import dataclass

import numpy as np

from gsbcli.data.course import TimeCourse
from gsbcli.transport.sinkhorn import Relaxation

_STANDARD_ERRORS = 2
_LARGE_DIP = 0.1  # of a snapshot's cells
_MOST_PULL = float(np.log(2))


@dataclass(frozen=True)
class Proportions:
    name: str  # "trusted" or "loose"
    reason: str


def choose_proportions(asked: str, course: TimeCourse) -> Proportions:
    """Differentiation makes a type's share rise, fall, or rise and then fall. A dip is a sign of sampling."""
    if asked != "auto":
        return Proportions(asked, f"Proportions are {asked}, as asked.")
    names, codes, times = course.label_names, course.label_codes, np.array(course.snapshot_times)
    counts = np.array([np.bincount(codes[course.times == time], minlength=len(names) + 1) for time in times])
    labelled = counts[:, :-1].any(axis=1)
    counts, times = counts[labelled, :-1], times[labelled]
    if len(counts) < 3:
        return Proportions("trusted", "Proportions are trusted: two snapshots cannot show uneven sampling.")
    totals = counts.sum(axis=1, keepdims=True)
    shares = counts / totals
    margin = _STANDARD_ERRORS * np.sqrt((shares + 1 / totals) * (1 - shares) / totals)
    dips = np.where(
        _unimodal_envelope(shares - margin) > shares + margin, _unimodal_envelope(shares) - shares, 0
    )
    worst = dips.sum(axis=1).argmax()
    if dips[worst].sum() < _LARGE_DIP:
        return Proportions("trusted", "Proportions are trusted: the labels' shares do not zig-zag over time.")
    label = dips[worst].argmax()
    return Proportions(
        "loose",
        f"Proportions are loose: the labels' shares zig-zag, as uneven sampling makes them. "
        f"{names[label]!r} is {shares[worst, label]:.0%} at time {times[worst]:g}, but "
        f"{_unimodal_envelope(shares)[worst, label]:.0%} or more both before and after.",
    )


def _unimodal_envelope(shares: np.ndarray) -> np.ndarray:
    """Each column with its dips filled in: the lowest one-peaked curve above it."""
    return np.minimum(np.maximum.accumulate(shares), np.maximum.accumulate(shares[::-1])[::-1])


def loose_labels(codes: np.ndarray) -> Relaxation:
    """Match the cells within each label, but at most double or halve a label's pull to match its share."""
    present, places = np.unique(codes, return_inverse=True)
    of_label = np.equal.outer(present, codes).astype(float)

    def relax(g: np.ndarray, b: np.ndarray) -> np.ndarray:
        pulls = of_label @ (b * g) / (of_label @ b)
        return np.asarray(g + (pulls.clip(-_MOST_PULL, _MOST_PULL) - pulls)[places])

    return relax

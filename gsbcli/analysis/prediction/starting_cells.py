"""Which cells the paths start from."""

from pathlib import Path

import numpy as np

from gsbcli import limits
from gsbcli.config.analyses import StartSettings
from gsbcli.data.course import TimeCourse, matching_time
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.files import check_input
from gsbcli.log import warn
from gsbcli.model.fitted import Model


def start_time(model: Model, asked: float | None) -> float:
    times = model.course.snapshot_times
    held_out = [time for time in model.details["held_out"] if times[0] < time < times[-1]]
    if asked is not None and held_out and matching_time(asked, held_out) is not None:
        raise UsageError(
            f"`start={asked:g}` was held out, so the model has no cells there. Give them with `cells=`."
        )
    return model.course.snapshot_times[0] if asked is None else model.course.snapshot(asked, "start")


def starting_cells(
    course: TimeCourse, times: list[float], settings: StartSettings, encoding: str | None
) -> TimeCourse:
    chosen, where = np.isin(course.times, times), f"at time {listing(times)}"
    if settings.start_labels:
        if course.labels is None:
            raise UsageError(
                "`start_labels=` needs labels, and these cells have none. Fit with `label_key=`."
            )
        present = course.labels[chosen].remove_unused_categories().categories
        for label in settings.start_labels:
            if label not in present:
                raise UsageError(
                    f"No cell {where} has the label {label!r}. They have "
                    f"{listing(present)}.{near_match(label, present)}"
                )
        chosen &= course.labels.isin(settings.start_labels)
    if settings.start_cells is not None:
        names = _known_names(cell_names(settings.start_cells, encoding), course)
        chosen &= course.names.isin(names)
        if not chosen.any():
            raise GsbError(f"None of the `start_cells=` is {where}. Check `start=` and `start_labels=`.")
        if chosen.sum() < len(names):
            warn(f"Only {chosen.sum():,} of the {len(names):,} `start_cells=` are {where} and are used.")
    return course.take(chosen)


def cell_names(given: str | tuple[str, ...], encoding: str | None) -> list[str]:
    """`given` is a file with a name on each line, or the names."""
    if isinstance(given, str):
        from gsbcli.io.readers.text import read_lines

        check_input(Path(given))
        lines = [line.strip().strip('"') for line in read_lines(Path(given), encoding)]
        given = tuple(filter(None, lines))
    return list(dict.fromkeys(given))


def _known_names(names: list[str], course: TimeCourse) -> list[str]:
    if unknown := [name for name in names if name not in course.names]:
        raise GsbError(
            f"{len(unknown):,} of the `start_cells=` are not among the model's cells: {listing(unknown, 5)}. "
            f"Give one name a line, such as {course.names[0]!r}, with no header and no cell that QC removed."
        )
    return names


def check_paths(count: int) -> None:
    if count > limits.SIMULATED_PATHS:
        raise UsageError(
            f"That is {count:,} paths; the limit is {limits.SIMULATED_PATHS:,}. Lower `samples=`."
        )

"""The times that fates run between."""

from gsbcli.analysis.fates.outcomes import has_labels_at
from gsbcli.analysis.prediction.starting_cells import start_time
from gsbcli.errors import GsbError, UsageError
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import within_range


def end_time(model: Model, asked: float | None) -> float:
    return model.course.snapshot_times[-1] if asked is None else within_range(model, asked, "to")


def span_of(
    model: Model, start: float | str | None, end: float | None, new_cells: bool = False
) -> tuple[list[float], float]:
    """The starting times and the end. New cells may start between snapshots."""
    if model.course.labels is None:
        raise UsageError(
            "Fates need cell labels, and there are none. Give `label_key=` where the cells are read; "
            "`gsbcli.annotate` can make labels."
        )
    times, end = model.course.snapshot_times, end_time(model, end)
    if not has_labels_at(model.course, end):
        raise GsbError(f"No cell at time {end:g} has a label, so there is nothing to end in. Check `to=`.")
    if isinstance(start, str):
        if new_cells:
            raise UsageError("New `cells=` all start at one time, so give `start=` that time.")
        return [time for time in times if time < end] or times[1:], end
    first = (
        within_range(model, start, "start") if new_cells and start is not None else start_time(model, start)
    )
    if first == end:
        raise UsageError(
            f"`start=` and `to=` are both {end:g}. Give a later `to=` for fates, or an earlier "
            "one for origins."
        )
    return [first], end

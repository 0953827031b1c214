"""The predicted population, moving through time."""

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist

from gsbcli.errors import UsageError
from gsbcli.pl.maps import arm_title, draw_background, draw_points, map_panels, point_size
from gsbcli.pl.palette import present_in
from gsbcli.pl.panels import Target
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.predicted import PredictedPaths, paths_of, tracks
from gsbcli.pl.sources import Source, documented, open_result, plot_data
from gsbcli.pl.style import styled

_FRAMES, _PAUSE, _MILLISECONDS, _STEPS = 60, 8, 90, 8


class CourseAnimation(FuncAnimation):
    """Plays in a notebook, whatever the rcParams."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()


@documented
def animation(
    prediction: Source,
    *,
    data: Source | None = None,
    basis: str | None = None,
    condition: str | None = None,
    seed: int = 0,
    ax: Target = None,
) -> FuncAnimation:
    """Animate predicted cells through time, in the colour of their label at each moment.

    Parameters
    ----------
    prediction
        From `gsbcli.predict`, or its file. Given a model, 1,000 paths are simulated from its first snapshot.
    {shared}

    Returns
    -------
    FuncAnimation
        It plays in a notebook. `save("course.gif", writer="pillow")` writes it.

    Examples
    --------
    >>> gsbcli.pl.animation(model, data=cells).save("course.gif", writer="pillow", dpi=20)
    """
    result = open_result(prediction, "model", "prediction")
    cells = plot_data(result, data, basis, condition, seed)
    arms = paths_of(result, cells)
    if any(len(one.stops) < 2 for one in arms.values()):
        raise UsageError("The prediction has one time only. `to=` of `gsbcli.predict` takes several.")
    stops = [time for one in arms.values() for time in one.stops]
    times = np.linspace(min(stops), max(stops), _FRAMES)[:: 1 if stops[0] < stops[1] else -1]
    frames = [_frames(one, cells, times) for one in arms.values()]
    with styled(ax):
        # A blank title still keeps the room above the map, where the clock stands.
        titles = [arm_title(arm) or " " for arm in arms]
        panels = map_panels(cells, titles, ax, 3, [points[-1] for points, _ in frames])
        clouds = []
        for axes, (points, colours) in zip(panels.axes, frames, strict=True):
            draw_background(axes, cells)
            clouds.append(draw_points(axes, points[0], 0.8 * point_size(axes, points.shape[1]), c=colours[0]))
        clock = panels.axes[0].text(0, 1, "", transform=panels.axes[0].transAxes, size="large", va="bottom")
        panels.legend(
            *cells.palette.legend(present_in(s.labels for one in arms.values() for s in one.stops.values()))
        )
    digits = max(0, 2 - int(np.floor(np.log10(np.ptp(times))) + 0.5))

    def show(frame: int) -> list[Artist]:
        for cloud, (points, colours) in zip(clouds, frames, strict=True):
            cloud.set(offsets=points[frame], facecolor=colours[frame])
        clock.set_text(f"time {times[frame]:.{digits}f}")
        return [*clouds, clock]

    return CourseAnimation(
        panels.figure, show, [*range(_FRAMES), *[_FRAMES - 1] * _PAUSE], interval=_MILLISECONDS
    )


def _frames(paths: PredictedPaths, data: PlotData, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places and colours, as (times, paths, ...). A cell leaps over the map's empty space."""
    stops = dict(sorted(paths.stops.items()))
    points, leaps = tracks(np.stack([stop.points[:, :2] for stop in stops.values()]), data, _STEPS)
    position = np.interp(times, list(stops), range(len(stops)))
    step, nearest = np.round(_STEPS * position).astype(int), np.round(position).astype(int)
    colours = np.stack([data.palette.of(stop.labels) for stop in stops.values()])
    return np.where(leaps[step, :, None], points[_STEPS * nearest], points[step]), colours[nearest]

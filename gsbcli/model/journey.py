"""Move cells from one time to others, across intervals, forward or backward."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gsbcli.config.schema import Config
from gsbcli.errors import ConvergenceError, UsageError
from gsbcli.io.course import TimeCourse, matching_time
from gsbcli.model.devices import check_device
from gsbcli.model.fitted import Model
from gsbcli.model.legs import Crossing, Leg, gaussian_crossing, learned_crossing
from gsbcli.model.mean_path import shift
from gsbcli.model.neighbours import Neighbours

_ROWS_PER_CHUNK = 2048  # stays within the processor's cache


@dataclass(frozen=True)
class Arrival:
    cells: np.ndarray
    weights: np.ndarray  # how many cells each path stands for, having started as one


def within_range(model: Model, time: float, flag: str) -> float:
    times = model.course.snapshot_times
    snapped = matching_time(time, times)
    if snapped is None and not times[0] < time < times[-1]:
        raise UsageError(
            f"{flag} {time:g} is outside the fitted range, {times[0]:g} to {times[-1]:g}. "
            "gsb does not extrapolate."
        )
    return time if snapped is None else snapped


def chunks(n_cells: int, samples: int = 1) -> Iterator[slice]:
    """Runs of cells whose paths are few enough to simulate at once."""
    size = max(1, _ROWS_PER_CHUNK // samples)
    return (slice(first, min(first + size, n_cells)) for first in range(0, n_cells, size))


class Journey:
    """Planned once, then taken by any number of chunks of cells. Stops may lie on both sides of the start."""

    def __init__(
        self,
        model: Model,
        start: float,
        stops: Sequence[float],
        config: Config,
        deterministic: bool = False,
        gaussian: bool = False,
    ) -> None:
        """With `gaussian`, it is the Gaussian bridge alone."""
        check_device(config.device)
        self._start, self.stops = start, list(stops)
        self._bends = 0 * model.bends if gaussian else model.bends
        self._legs = [leg for backward in (False, True) for leg in _legs(model, start, stops, backward)]
        self._crossings: dict[tuple[int, bool], Crossing] = {}
        self._growth: dict[int, Neighbours] = {}
        course, learned = model.course, None if gaussian else model.learned
        for leg in self._legs:
            # A network that training set aside is all zero, and then the exact sampler serves.
            sides = slice(None) if deterministic else int(leg.backward)
            if learned and (learned.weights[leg.number, sides].any() or not model.details["gaussian_prior"]):
                crossing = learned_crossing(leg, learned, deterministic, config.device)
            else:
                crossing = gaussian_crossing(leg, deterministic)
            self._crossings[leg.number, leg.backward] = crossing
            if course.growth is not None:
                rows = course.rows_at(leg.interval.start)
                self._growth[leg.number] = Neighbours(
                    course.coordinates[rows], course.growth[rows], config.seed
                )

    def take_cells(self, cells: TimeCourse, rows: np.ndarray, rng: np.random.Generator) -> list[Arrival]:
        """A path from each of `rows`, which may repeat."""
        return self.take(cells.coordinates[rows], rng, None if cells.growth is None else cells.growth[rows])

    def take(
        self, cells: np.ndarray, rng: np.random.Generator, growth: np.ndarray | None = None
    ) -> list[Arrival]:
        """An arrival for each stop. `growth` is the cells' own; otherwise their neighbours' serves."""
        arrivals = {self._start: Arrival(cells.astype(np.float64), np.ones(len(cells)))}
        for leg in self._legs:
            departure = arrivals[leg.start]
            path = self._cross(leg, departure.cells, rng)
            if not np.isfinite(path[-1]).all():
                raise ConvergenceError(
                    f"The paths diverged between times {leg.interval.start:g} and {leg.interval.end:g}. "
                    "Check that the starting cells resemble the fitted ones, or fit with more --noise."
                )
            own = growth if leg.start == self._start and not leg.backward else None
            factors = (
                self._factors(leg, path[-1] if leg.backward else departure.cells) if own is None else own
            )
            for time, moved in zip(leg.stops, path, strict=True):
                arrivals[time] = Arrival(moved, departure.weights * factors ** (time - leg.start))
        return [arrivals[time] for time in self.stops]

    def _cross(self, leg: Leg, cells: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        reference, bend = leg.interval.reference, self._bends[leg.number]
        start, *stops = map(leg.interval.local, [leg.start, *leg.stops])
        path = self._crossings[leg.number, leg.backward](
            reference.to_brownian(cells - shift(bend, start), start), rng
        )
        return [reference.from_brownian(u, t) + shift(bend, t) for u, t in zip(path, stops, strict=True)]

    def _factors(self, leg: Leg, cells: np.ndarray) -> np.ndarray:
        if leg.number not in self._growth:
            return np.ones(len(cells))
        factors = self._growth[leg.number].around(cells).mean(axis=1)
        return factors.clip(min=1e-3 ** (1 / leg.interval.duration)) if leg.backward else factors


def _legs(model: Model, start: float, stops: Sequence[float], backward: bool) -> list[Leg]:
    sign = -1 if backward else 1
    ahead = sorted(sign * stop for stop in stops if sign * stop > sign * start)
    legs = []
    for number, interval in list(enumerate(model.intervals))[::sign] if ahead else []:
        near, far = sorted([sign * interval.start, sign * interval.end])
        near, far = max(near, sign * start), min(far, ahead[-1])
        if near < far:
            inside = [sign * stop for stop in ahead if near < stop < far]
            legs.append(Leg(number, interval, sign * near, [*inside, sign * far]))
    return legs

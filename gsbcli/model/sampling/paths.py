"""Move cells from one time to others, across intervals, forward or backward."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.devices import find_device
from gsbcli.errors import ConvergenceError
from gsbcli.model.detours import DetourField
from gsbcli.model.fitted import Model
from gsbcli.model.mean_path import shift
from gsbcli.model.sampling.segments import Segment, SegmentSolver, gaussian_solver, learned_solver
from gsbcli.neighbours import Neighbours

_ROWS_PER_CHUNK = 2048  # stays within the processor's cache


@dataclass(frozen=True)
class PathState:
    cells: np.ndarray
    weights: np.ndarray  # how many cells each path stands for, having started as one


def chunks(n_cells: int, samples: int = 1) -> Iterator[slice]:
    """Runs of cells whose paths are few enough to simulate at once."""
    size = max(1, _ROWS_PER_CHUNK // samples)
    return (slice(first, min(first + size, n_cells)) for first in range(0, n_cells, size))


class PathSampler:
    """Planned once, then used for any number of chunks of cells. Stops may lie on both sides of the start."""

    def __init__(
        self,
        model: Model,
        start: float,
        stops: Sequence[float],
        runtime: Runtime,
        deterministic: bool = False,
        gaussian: bool = False,
    ) -> None:
        """With `gaussian`, it is the model less its training: the Gaussian bridge, on the same curves."""
        self._start, self.stops = start, list(stops)
        self.threads = runtime.threads  # how many may sample at once
        self._bends = model.bends
        self._segments = [
            segment for backward in (False, True) for segment in _segments(model, start, stops, backward)
        ]
        self._solvers: dict[tuple[int, bool], SegmentSolver] = {}
        self._growth: dict[int, Neighbours] = {}
        self._detours: dict[int, DetourField] = {}
        course, networks = model.course, None if gaussian else model.networks
        for segment in self._segments:
            # A network that training set aside is all zero, and then the exact sampler serves.
            sides = slice(None) if deterministic else int(segment.backward)
            if networks and (
                networks.weights[segment.number, sides].any() or not model.details.gaussian_prior
            ):
                solver = learned_solver(segment, networks, deterministic, runtime.device)
                if find_device(runtime.device).type != "cpu":
                    self.threads = 1  # torch's MPS back end does not survive more
            else:
                solver = gaussian_solver(segment, deterministic)
            self._solvers[segment.number, segment.backward] = solver
            if model.detours:
                self._detours[segment.number] = DetourField(model.detours[segment.number])
            if course.growth is not None:
                rows = course.rows_at(segment.interval.start)
                self._growth[segment.number] = Neighbours(
                    course.coordinates[rows], course.growth[rows], runtime.seed
                )

    def sample_rows(self, cells: TimeCourse, rows: np.ndarray, rng: np.random.Generator) -> list[PathState]:
        """A path from each of `rows`, which may repeat."""
        return self.sample(cells.coordinates[rows], rng, None if cells.growth is None else cells.growth[rows])

    def sample(
        self, cells: np.ndarray, rng: np.random.Generator, growth: np.ndarray | None = None
    ) -> list[PathState]:
        """A state for each stop. `growth` is the cells' own; otherwise their neighbours' serves."""
        states = {self._start: PathState(cells.astype(np.float64), np.ones(len(cells)))}
        for segment in self._segments:
            departure = states[segment.start]
            path = self._solve(segment, departure.cells, rng)
            if not np.isfinite(path[-1]).all():
                raise ConvergenceError(
                    f"The paths diverged between times "
                    f"{segment.interval.start:g} and {segment.interval.end:g}. "
                    "Check that the starting cells resemble the fitted ones, or fit with more `noise=`."
                )
            own = growth if segment.start == self._start and not segment.backward else None
            factors = (
                self._factors(segment, path[-1] if segment.backward else departure.cells)
                if own is None
                else own
            )
            for time, moved in zip(segment.stops, path, strict=True):
                states[time] = PathState(moved, departure.weights * factors ** (time - segment.start))
        return [states[time] for time in self.stops]

    def _solve(self, segment: Segment, cells: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        reference, bend = segment.interval.reference, self._bends[segment.number]
        start, *stops = map(segment.interval.local, [segment.start, *segment.stops])
        cells, detours = cells - shift(bend, start), self._detours.get(segment.number)
        straight = detours.straight(cells, start) if detours else cells
        solved = self._solvers[segment.number, segment.backward](reference.to_brownian(straight, start), rng)
        path = [reference.from_brownian(u, t) for u, t in zip(solved, stops, strict=True)]
        if detours:
            path = [detours.curved(x, t) for x, t in zip(path, stops, strict=True)]
            if 0 < start < 1:
                # What the inverse missed fades toward the snapshot, so that a path starts at its own cell.
                missed, end = cells - detours.curved(straight, start), float(not segment.backward)
                path = [x + (end - t) / (end - start) * missed for x, t in zip(path, stops, strict=True)]
        return [x + shift(bend, t) for x, t in zip(path, stops, strict=True)]

    def _factors(self, segment: Segment, cells: np.ndarray) -> np.ndarray:
        if segment.number not in self._growth:
            return np.ones(len(cells))
        factors = self._growth[segment.number].around(cells).mean(axis=1)
        return factors.clip(min=1e-3 ** (1 / segment.interval.duration)) if segment.backward else factors


def _segments(model: Model, start: float, stops: Sequence[float], backward: bool) -> list[Segment]:
    sign = -1 if backward else 1
    ahead = sorted(sign * stop for stop in stops if sign * stop > sign * start)
    segments = []
    for number, interval in list(enumerate(model.intervals))[::sign] if ahead else []:
        near, far = sorted([sign * interval.start, sign * interval.end])
        near, far = max(near, sign * start), min(far, ahead[-1])
        if near < far:
            inside = [sign * stop for stop in ahead if near < stop < far]
            segments.append(Segment(number, interval, sign * near, [*inside, sign * far]))
    return segments

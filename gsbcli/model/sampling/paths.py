"""Move cells from one time to others, forward or backward, and give the drift that moves them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse
from gsbcli.devices import find_device, on_device
from gsbcli.errors import ConvergenceError
from gsbcli.model.curves import DetourField, shift, shift_rate
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.lineages import lineage_guides
from gsbcli.model.sampling.segments import Segment, SegmentSolver, gaussian_solver, learned_solver
from gsbcli.neighbours import Neighbours

_ROWS_PER_CHUNK = 2048  # stays within the processor's cache


@dataclass(frozen=True)
class PathState:
    cells: np.ndarray
    descendants: np.ndarray  # how many cells each path has grown to, having started as one
    sampling: np.ndarray  # the factor by which the sample has more of its label than conversions explain

    @property
    def weights(self) -> np.ndarray:
        """How many sampled cells each path stands for."""
        return np.asarray(self.descendants * self.sampling)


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
        course, networks = model.course, None if gaussian else model.networks
        conversions = None if gaussian else model.conversions
        self._label_names = course.label_names
        ways = [
            _segments(model, start, stops, backward, conversions is not None) for backward in (False, True)
        ]
        self._segments = ways[0] + ways[1]
        self._guides = {
            (segment.number, segment.backward): guide
            for way in ways
            if conversions and way
            for segment, guide in zip(
                way, lineage_guides(course, conversions, way, deterministic), strict=True
            )
        }
        self._learned: set[tuple[int, bool]] = set()
        self._solvers: dict[tuple[int, bool], SegmentSolver] = {}
        self._growth: dict[int, Neighbours] = {}
        self._detours: dict[int, DetourField] = {}
        for segment in self._segments:
            # A network that training set aside is all zero, and then the exact sampler serves.
            sides = slice(None) if deterministic else int(segment.backward)
            if networks and (
                networks.weights[segment.number, sides].any() or not model.details.gaussian_prior
            ):
                solver = learned_solver(segment, networks, deterministic, runtime.device)
                self._learned.add((segment.number, segment.backward))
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
        codes = None
        if self._guides and cells.labels is not None:  # new cells may have other labels, or another order
            recode = np.append(
                pd.Index(self._label_names).get_indexer(cells.label_names), len(self._label_names)
            )
            codes = recode[cells.label_codes[rows]]
        return self.sample(
            cells.coordinates[rows], rng, None if cells.growth is None else cells.growth[rows], codes
        )

    def sample(
        self,
        cells: np.ndarray,
        rng: np.random.Generator,
        growth: np.ndarray | None = None,
        codes: np.ndarray | None = None,
    ) -> list[PathState]:
        """A state for each stop. `growth` and the labels' `codes` are the cells' own, if they have any."""
        ones = np.ones(len(cells))
        states = {self._start: PathState(cells.astype(np.float64), ones, ones)}
        for segment in self._segments:
            departure, is_first = states[segment.start], segment.start == self._start
            guide = self._guides.get((segment.number, segment.backward))
            if is_first:
                labels = guide.labels_at_start(departure.cells, codes) if guide else np.zeros(len(cells), int)
            path, labels = self._solve(segment, departure.cells, labels, rng)
            own = growth if is_first and not segment.backward else None
            factors = (
                self._factors(segment, path[-1] if segment.backward else departure.cells)
                if own is None
                else own
            )
            sampling = guide.factors[labels] if guide else ones
            for time, moved in zip(segment.stops, path, strict=True):
                share = (time - segment.start) / (segment.stops[-1] - segment.start)
                states[time] = PathState(
                    moved,
                    departure.descendants * factors ** (time - segment.start),
                    departure.sampling * (1 + share * (sampling - 1)),
                )
        return [states[time] for time in self.stops]

    def _solve(
        self, segment: Segment, cells: np.ndarray, labels: np.ndarray, rng: np.random.Generator
    ) -> tuple[list[np.ndarray], np.ndarray]:
        reference, bend = segment.interval.reference, self._bends[segment.number]
        start, *stops = map(segment.interval.local, [segment.start, *segment.stops])
        cells, detours = cells - shift(bend, start), self._detours.get(segment.number)
        straight = detours.straight(cells, start) if detours else cells
        solved = self._solvers[segment.number, segment.backward](reference.to_brownian(straight, start), rng)
        path = [reference.from_brownian(u, t) for u, t in zip(solved, stops, strict=True)]
        if not np.isfinite(path[-1]).all():
            raise ConvergenceError(
                f"The paths diverged between times {segment.interval.start:g} and {segment.interval.end:g}. "
                "Check that the starting cells resemble the fitted ones, or fit with more `noise=`."
            )
        if (way := (segment.number, segment.backward)) in self._guides:
            labels = self._guides[way].steer(straight, labels, path, way in self._learned, rng)
        if detours:
            path = [detours.curved(x, t) for x, t in zip(path, stops, strict=True)]
            if 0 < start < 1:
                # What the inverse missed fades toward the snapshot, so that a path starts at its own cell.
                missed, end = cells - detours.curved(straight, start), float(not segment.backward)
                path = [x + (end - t) / (end - start) * missed for x, t in zip(path, stops, strict=True)]
        return [x + shift(bend, t) for x, t in zip(path, stops, strict=True)], labels

    def _factors(self, segment: Segment, cells: np.ndarray) -> np.ndarray:
        if segment.number not in self._growth:
            return np.ones(len(cells))
        factors = self._growth[segment.number].around(cells).mean(axis=1)
        return factors.clip(min=1e-3 ** (1 / segment.interval.duration)) if segment.backward else factors


def _segments(
    model: Model, start: float, stops: Sequence[float], backward: bool, whole: bool
) -> list[Segment]:
    """With `whole`, the last goes on to the end of its interval."""
    sign = -1 if backward else 1
    ahead = sorted(sign * stop for stop in stops if sign * stop > sign * start)
    segments = []
    for number, interval in list(enumerate(model.intervals))[::sign] if ahead else []:
        near, far = sorted([sign * interval.start, sign * interval.end])
        near, far = max(near, sign * start), far if whole else min(far, ahead[-1])
        if near < min(far, ahead[-1]):
            inside = [sign * stop for stop in ahead if near < stop < far]
            segments.append(Segment(number, interval, sign * near, [*inside, sign * far]))
    return segments


def drift_at(
    model: Model, number: int, time: float, cells: np.ndarray, backward: bool, device_name: str
) -> np.ndarray:
    """dx/dtime in interval `number`. The backward drift also points forward in time, as in the paper."""
    interval = model.intervals[number]
    reference, t, bend = interval.reference, interval.local(time), model.bends[number]
    cells, curving = cells - shift(bend, t), shift_rate(bend, t)
    if model.detours:
        field = DetourField(model.detours[number])
        cells = np.concatenate([field.straight(cells[rows], t) for rows in chunks(len(cells))])
        curving = curving + np.concatenate([field.rate(cells[rows], t) for rows in chunks(len(cells))])
    u, q = reference.to_brownian(cells, t), 1 - reference.clock(t) if backward else reference.clock(t)
    if model.networks is None:
        drift = (interval.bridge.backward if backward else interval.bridge.forward).drift(u, q)
    else:
        from gsbcli.model.network import Network
        from gsbcli.model.sampling.sde import SdeIntegrator

        networks, device = model.networks, find_device(device_name)
        basis = networks.bases[number][backward]
        network = Network(cells.shape[1], networks.width, networks.depth)
        integrator = SdeIntegrator(
            basis, network, on_device(networks.weights[number][int(backward)], device), [q]
        )
        v = (u - basis.mean(0.5)) / basis.unit
        drift = basis.unit * np.concatenate(
            [integrator.drift(on_device(v[rows], device), 0).cpu().numpy() for rows in chunks(len(v))]
        )
    return (reference.drift(cells, t, -drift if backward else drift) + curving) / interval.duration


def velocities(model: Model, device_name: str) -> np.ndarray:
    """Where each cell is heading; for the last snapshot, the direction that it came from, continued."""
    course = model.course
    result = np.empty_like(course.coordinates)
    for number, time in enumerate(course.snapshot_times):
        last = number == len(model.intervals)
        result[course.times == time] = drift_at(
            model, number - last, time, course.at(time), last, device_name
        )
    return result

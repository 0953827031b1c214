"""Solvers for a segment of one interval. Each takes Brownian coordinates U to later values of the clock."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsbcli.bridge.interval import Interval
from gsbcli.devices import find_device, on_device, seeded
from gsbcli.model.fitted import DriftNetworks
from gsbcli.model.sampling.steps import graded, knots_through, solve_ode, steps_for, with_midpoints

SegmentSolver = Callable[[np.ndarray, np.random.Generator], list[np.ndarray]]


@dataclass(frozen=True)
class Segment:
    """From the time `start` through `stops`, all within interval `number` and in the order of travel."""

    number: int
    interval: Interval
    start: float
    stops: list[float]

    @property
    def backward(self) -> bool:
        return self.stops[0] < self.start

    def clock(self, time: float) -> float:
        p = self.interval.reference.clock(self.interval.local(time))
        return 1 - p if self.backward else p

    @property
    def clock_stops(self) -> list[float]:
        return [self.clock(time) for time in self.stops]

    def knots(self, deterministic: bool) -> tuple[np.ndarray, list[int]]:
        steps = steps_for(self.interval.noise)
        even = knots_through(self.clock(self.start), self.clock_stops, steps)
        return graded(*even, steps) if deterministic else even


def gaussian_solver(segment: Segment, deterministic: bool) -> SegmentSolver:
    bridge = segment.interval.bridge
    along, against = (
        (bridge.backward, bridge.forward) if segment.backward else (bridge.forward, bridge.backward)
    )
    if not deterministic:
        return lambda u, rng: along.sample(u, segment.clock_stops, rng, segment.clock(segment.start))
    knots, places = segment.knots(deterministic)
    q = with_midpoints(knots)

    def velocity(u: np.ndarray, i: int) -> np.ndarray:
        return (along.drift(u, q[i]) - against.drift(u, 1 - q[i])) / 2

    return lambda u, rng: solve_ode(velocity, u, knots, places)


def learned_solver(
    segment: Segment, networks: DriftNetworks, deterministic: bool, device_name: str
) -> SegmentSolver:
    from gsbcli.model.network import Network
    from gsbcli.model.sampling.sde import SdeIntegrator

    device, (knots, places) = find_device(device_name), segment.knots(deterministic)
    bases, side = networks.bases[segment.number], int(segment.backward)
    basis, network = bases[side], Network(len(bases[0].origin), networks.width, networks.depth)
    weights = on_device(networks.weights[segment.number], device)
    along = SdeIntegrator(basis, network, weights[side], with_midpoints(knots) if deterministic else knots)

    if deterministic:
        against, centre = (
            SdeIntegrator(bases[1 - side], network, weights[1 - side], 1 - along.knots),
            basis.mean(0.5),
        )

        def follow_ode(u: np.ndarray, _: np.random.Generator) -> list[np.ndarray]:
            v = on_device((u - centre) / basis.unit, device)
            path = solve_ode(lambda v, i: (along.drift(v, i) - against.drift(v, i)) / 2, v, knots, places)
            return [v.cpu().numpy().astype(float) * basis.unit + centre for v in path]

        return follow_ode

    def follow_sde(u: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        steps = along.steps(
            on_device(basis.to_basis(u, knots[0]), device), seeded(device, int(rng.integers(2**62)))
        )
        path = [z for knot, (z, _) in enumerate(steps) if knot in places]
        return [basis.from_basis(z.cpu().numpy(), q) for z, q in zip(path, segment.clock_stops, strict=True)]

    return follow_sde

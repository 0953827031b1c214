"""Ways to cross part of one interval. Each takes Brownian coordinates U at one clock value to later ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsbcli.bridge.interval import Interval
from gsbcli.model.clock import graded, knots_through, solve_ode, steps_for, with_midpoints
from gsbcli.model.devices import find_device, on_device, seeded
from gsbcli.model.fitted import Learned

Crossing = Callable[[np.ndarray, np.random.Generator], list[np.ndarray]]


@dataclass(frozen=True)
class Leg:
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


def gaussian_crossing(leg: Leg, deterministic: bool) -> Crossing:
    bridge = leg.interval.bridge
    along, against = (bridge.backward, bridge.forward) if leg.backward else (bridge.forward, bridge.backward)
    if not deterministic:
        return lambda u, rng: along.sample(u, leg.clock_stops, rng, leg.clock(leg.start))
    knots, places = leg.knots(deterministic)
    q = with_midpoints(knots)

    def velocity(u: np.ndarray, i: int) -> np.ndarray:
        return (along.drift(u, q[i]) - against.drift(u, 1 - q[i])) / 2

    return lambda u, rng: solve_ode(velocity, u, knots, places)


def learned_crossing(leg: Leg, learned: Learned, deterministic: bool, device_name: str) -> Crossing:
    from gsbcli.model.flow import Flow
    from gsbcli.model.network import Network

    device, (knots, places) = find_device(device_name), leg.knots(deterministic)
    frames, side = learned.frames[leg.number], int(leg.backward)
    frame, network = frames[side], Network(len(frames[0].origin), learned.width, learned.depth)
    weights = on_device(learned.weights[leg.number], device)
    along = Flow(frame, network, weights[side], with_midpoints(knots) if deterministic else knots)

    if deterministic:
        against, centre = Flow(frames[1 - side], network, weights[1 - side], 1 - along.knots), frame.mean(0.5)

        def follow_ode(u: np.ndarray, _: np.random.Generator) -> list[np.ndarray]:
            v = on_device((u - centre) / frame.unit, device)
            path = solve_ode(lambda v, i: (along.drift(v, i) - against.drift(v, i)) / 2, v, knots, places)
            return [v.cpu().numpy().astype(float) * frame.unit + centre for v in path]

        return follow_ode

    def follow_sde(u: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        walk = along.walk(
            on_device(frame.to_frame(u, knots[0]), device), seeded(device, int(rng.integers(2**62)))
        )
        path = [z for knot, (z, _) in enumerate(walk) if knot in places]
        return [frame.from_frame(z.cpu().numpy(), q) for z, q in zip(path, leg.clock_stops, strict=True)]

    return follow_sde

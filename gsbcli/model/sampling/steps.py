"""Steps of the clock q, and the probability-flow ODE on them.

Steps are even in the angle θ, where q = sin² θ: short at both ends, where the drifts are steep.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

_STEPS, _GRADED_STEPS = 24, 12


def steps_for(noise: float) -> int:
    """Steps across a whole interval. More noise leaves less of the clock for forming the data's detail."""
    return int(_STEPS * min(max(1.0, noise) ** 0.5, 8))


def angle(q: Any) -> Any:
    return np.arcsin(np.sqrt(np.clip(q, 0, 1)))


def knots_through(start: float, stops: Sequence[float], steps: int) -> tuple[np.ndarray, list[int]]:
    """Knots from `start` through the rising `stops`, and which knot each stop is."""
    knots, places = [start], []
    for stop in stops:
        first, last = angle(knots[-1]), angle(stop)
        count = max(1, int(np.ceil(steps * (last - first) / (np.pi / 2) - 1e-9)))
        knots += [*np.sin(np.linspace(first, last, count + 1)[1:-1]) ** 2, stop]
        places.append(len(knots) - 1)
    return np.array(knots), places


def graded(knots: np.ndarray, places: list[int], steps: int) -> tuple[np.ndarray, list[int]]:
    """Add ever shorter steps toward both ends, where the ODE is stiff along any thin direction."""
    near_end = np.sin(np.pi / 2 / steps * 1.5 * 0.6 ** np.arange(_GRADED_STEPS)) ** 2
    extra = np.concatenate([near_end, 1 - near_end])
    merged = np.union1d(knots, extra[(extra > knots[0]) & (extra < knots[-1])])
    return merged, np.searchsorted(merged, knots[places]).tolist()


def with_midpoints(knots: np.ndarray) -> np.ndarray:
    """Where `solve_ode` asks for the velocity. The ends move in a little: a singular drift is 0/0 there."""
    angles = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), angle(knots))
    return (np.sin(angles) ** 2).clip(1e-8, 1 - 1e-8)


def solve_ode(velocity: Callable[[Any, int], Any], x: Any, knots: np.ndarray, places: list[int]) -> list[Any]:
    """Runge and Kutta's fourth-order method in θ, on arrays or tensors. Returns x at `places`.

    `velocity(x, i)` is dx/dq at `with_midpoints(knots)[i]`.
    """
    pace = np.sin(2 * angle(with_midpoints(knots))).tolist()  # dq/dθ
    reached = {0: x}
    for knot, step in enumerate(np.diff(angle(knots)).tolist()):
        i = 2 * knot
        first = velocity(x, i) * pace[i]
        second = velocity(x + step / 2 * first, i + 1) * pace[i + 1]
        third = velocity(x + step / 2 * second, i + 1) * pace[i + 1]
        fourth = velocity(x + step * third, i + 2) * pace[i + 2]
        x = x + step / 6 * (first + 2 * (second + third) + fourth)
        if knot + 1 in places:
            reached[knot + 1] = x
    return [reached[place] for place in places]

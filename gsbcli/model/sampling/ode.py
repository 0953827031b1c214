"""The probability-flow ODE, on the steps of `time_grid`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gsbcli.model.sampling.time_grid import angle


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

"""Intervals for shares of cells that hold for rare ones too."""

import numpy as np
from numpy.typing import ArrayLike

_Z = 1.959964


def wilson_interval(shares: ArrayLike, n_cells: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's (1927) 95% interval, which has a width even where no cell was seen."""
    share, pull = np.clip(shares, 0, 1), _Z**2 / np.asarray(n_cells)
    centre, reach = share + pull / 2, np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (centre - reach) / (1 + pull), (centre + reach) / (1 + pull)


def newcombe_interval(
    first: np.ndarray, first_cells: float, second: np.ndarray, second_cells: float
) -> tuple[np.ndarray, np.ndarray]:
    """For `first` less `second`, from Wilson's interval of each (Newcombe 1998, method 10)."""
    (low, high), (other_low, other_high) = (
        wilson_interval(first, first_cells),
        wilson_interval(second, second_cells),
    )
    return (
        first - second - np.hypot(first - low, other_high - second),
        first - second + np.hypot(high - first, second - other_low),
    )

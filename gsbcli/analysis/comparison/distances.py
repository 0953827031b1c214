"""How far two arms are apart at each time, beside the distance between the replicates of one arm."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from gsbcli.analysis.comparison.uncertainty import (
    CELLS,
    REPLICATES,
    Estimate,
    common_times,
    half_width,
    is_shared,
    units_at,
)
from gsbcli.data.course import TimeCourse
from gsbcli.neighbours import subsample

COLUMNS = ["time", "distance", "low", "high", "replicate_distance", "interval_from"]
_CELLS_OF_AN_ARM, _CELLS_OF_A_UNIT = 1500, 100


def distances_over_time(arms: tuple[TimeCourse, TimeCourse], seed: int) -> pd.DataFrame:
    """The energy distance from a unit of one arm to a unit of the other, averaged over all such pairs.

    If the arms do not differ, that is on average the distance between two replicates of one arm.
    """
    rng, rows = np.random.default_rng(seed), []
    for time in common_times(arms):
        if is_shared(arms, time):
            rows.append((time, 0.0, 0.0, 0.0, np.nan, CELLS))
            continue
        units, source = units_at(arms, time, rng)
        samples = [
            arm.coordinates[
                unit[subsample(len(unit), max(_CELLS_OF_A_UNIT, _CELLS_OF_AN_ARM // len(own)), rng)]
            ]
            for arm, own in zip(arms, units, strict=True)
            for unit in own
        ]
        energies, n = _energy_distances(samples), len(units[0])
        between = energies[:n, n:]
        reach = float(half_width(*(Estimate.from_units(between.mean(axis=side)) for side in (0, 1))))
        within = [block[np.triu_indices(len(block), 1)] for block in (energies[:n, :n], energies[n:, n:])]
        usual = np.mean([pairs.mean() for pairs in within]) if source == REPLICATES else np.nan
        rows.append((time, between.mean(), between.mean() - reach, between.mean() + reach, usual, source))
    return pd.DataFrame(rows, columns=COLUMNS)


def _energy_distances(samples: list[np.ndarray]) -> np.ndarray:
    """Between each two. A cell's distance to itself is left out, so sample size does not bias them."""
    means = np.zeros((len(samples), len(samples)))
    for i, first in enumerate(samples):
        for j, second in enumerate(samples[: i + 1]):
            means[i, j] = means[j, i] = cdist(first, second).sum() / (len(first) * (len(second) - (i == j)))
    own = np.diag(means)
    return np.asarray(2 * means - own[:, None] - own)

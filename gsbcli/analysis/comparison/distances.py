"""How far two arms are apart at each time, beside the distance between the replicates of one arm."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from gsbcli.analysis.comparison.uncertainty import (
    CELLS,
    REPLICATES,
    Estimate,
    common_times,
    half_width,
    is_shared,
    units_at,
)
from gsbcli.analysis.evaluation.distances import Population, energy_distance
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
        populations, n = list(map(Population, samples)), len(units[0])
        energies = squareform([energy_distance(*pair) for pair in combinations(populations, 2)])
        between = energies[:n, n:]
        reach = float(half_width(*(Estimate.from_units(between.mean(axis=side)) for side in (0, 1))))
        within = [block[np.triu_indices(len(block), 1)] for block in (energies[:n, :n], energies[n:, n:])]
        usual = np.mean([pairs.mean() for pairs in within]) if source == REPLICATES else np.nan
        rows.append((time, between.mean(), between.mean() - reach, between.mean() + reach, usual, source))
    return pd.DataFrame(rows, columns=COLUMNS)

"""The moments artifact, with how far each snapshot is from the Gaussian that the prior assumes."""

from typing import Any

import numpy as np
from scipy import special

from gsbcli import console
from gsbcli.config.schema import Config
from gsbcli.io import keys
from gsbcli.io.course import TimeCourse
from gsbcli.io.record import make_record
from gsbcli.model.moments import check_yaml_size, describe_snapshot, snapshots_of
from gsbcli.model.neighbours import subsample

_MOST_CELLS = 50_000


def make_moments(course: TimeCourse, config: Config) -> dict[str, Any]:
    check_yaml_size(course.n_dims, len(course.snapshot_times) * (1 if course.growth is None else 2))
    snapshots, rows = [], []
    for snapshot in snapshots_of(course, config):
        check = normality(course.at(snapshot.time), config.seed)
        snapshots.append(describe_snapshot(snapshot) | {"normality": check})
        distances = np.array(check["ks_distance"])
        beyond = f"{(distances > check['ks_chance']).sum()} of {len(distances)}"
        rows.append(
            (
                snapshot.time,
                snapshot.n_cells,
                np.median(distances),
                distances.max(),
                distances.argmax() + 1,
                beyond,
            )
        )
    console.table(
        "Distance of the components from Gaussian (Kolmogorov-Smirnov; 0 is Gaussian):",
        ("time", "cells", "median", "largest", "in component", "beyond chance"),
        rows,
    )
    record = make_record(
        "moments", config, ["data", "growth", "moments"], use_rep=course.rep, n_dims=course.n_dims
    )
    return {"snapshots": snapshots, keys.RECORD: record}


def normality(cells: np.ndarray, seed: int) -> dict[str, Any]:
    """For each component: the Kolmogorov-Smirnov distance from its fitted curve, and the shape's moments."""
    cells = cells[subsample(len(cells), _MOST_CELLS, np.random.default_rng(seed))].astype(float)
    n, varies = len(cells), np.ptp(cells, axis=0) > 0
    z = np.sort((cells - cells.mean(axis=0)) / np.where(varies, cells.std(axis=0), 1), axis=0)
    distance = np.abs(special.ndtr(z) - (np.arange(n)[:, None] + 0.5) / n).max(axis=0) + 0.5 / n
    figures = {
        "ks_distance": distance,
        "skewness": (z**3).mean(axis=0),
        "excess_kurtosis": (z**4).mean(axis=0) - 3,
    }
    listed = {name: np.where(varies, values, 0).round(4).tolist() for name, values in figures.items()}
    # Lilliefors' 5% bound: a true Gaussian sample of this size rarely lies further from its fitted curve.
    return listed | {"ks_chance": round(0.886 / n**0.5, 4)}

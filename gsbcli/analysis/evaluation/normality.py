"""The moments artifact, with how far each snapshot is from the Gaussian that the prior assumes."""

from typing import Any

import numpy as np
from scipy import special

from gsbcli.config.fitting import ModelSettings
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.io.artifacts.record import make_record
from gsbcli.model.moments import Snapshot, check_yaml_size, describe_snapshot
from gsbcli.neighbours import subsample

_MOST_CELLS = 50_000


def make_moments(
    course: TimeCourse, snapshots: list[Snapshot], settings: ModelSettings, seed: int
) -> dict[str, Any]:
    check_yaml_size(course.n_dims, len(snapshots) * (1 if course.growth is None else 2))
    described = [
        describe_snapshot(one) | {"normality": normality(course.at(one.time), seed)} for one in snapshots
    ]
    sections = {"growth": settings.growth, "data": settings.data, "moments": settings.moments}
    record = make_record("moments", seed, sections, use_rep=course.rep, n_dims=course.n_dims)
    return {"snapshots": described, keys.RECORD: record}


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

"""The paper's toy problem: a spiral at time 0 and two moons at time 1."""

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.errors import UsageError

_THICKNESS = 0.25


def simulate_moons(n_cells: int, seed: int) -> ad.AnnData:
    if n_cells < 20:
        raise UsageError(f"Simulating needs at least 20 points, not {n_cells}.")
    rng = np.random.default_rng(seed)
    n_spiral, n_moons = n_cells // 2, n_cells - n_cells // 2

    turn = 3 * np.pi * np.sqrt(rng.uniform(0.02, 1, n_spiral))  # the root spreads points evenly along the arm
    spiral = 0.6 * turn[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])

    angle, side = rng.uniform(0, np.pi, n_moons), rng.choice([-1, 1], n_moons)
    moons = 4 * side[:, None] * np.column_stack([np.cos(angle) - 0.5, np.sin(angle) - 0.25])

    points = np.vstack([spiral, moons]) + _THICKNESS * rng.standard_normal((n_cells, 2))
    shapes = ["spiral"] * n_spiral + list(np.where(side > 0, "upper moon", "lower moon"))
    obs = pd.DataFrame(
        {keys.TIME: np.repeat([0.0, 1.0], [n_spiral, n_moons]), "shape": pd.Categorical(shapes)},
        index=[f"point{number}" for number in range(n_cells)],
    )
    return ad.AnnData(obs=obs, obsm={keys.PCA: points.astype(np.float32)})

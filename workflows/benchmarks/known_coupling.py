"""Recover a coupling that is known."""

import anndata as ad
import numpy as np
import pandas as pd

import gsbcli
from workflows.benchmarks import peers
from workflows.benchmarks.known_bridge import EPSILON, KnownBridge
from workflows.tables import QUIET, publish


def _conditional_error(ends, truth, variance):
    """Of the mean of `ends` (cells, paths, d), less its Monte Carlo part, in % of the target's variance."""
    squared = np.square(ends.mean(axis=1) - truth) - ends.var(axis=1, ddof=1) / ends.shape[1]
    return 100 * squared.sum(axis=1).mean() / variance


def known_coupling(n_cells=4000, n_fresh=500, paths=100):
    rows = []
    for n_dims in (2, 16, 50):
        bridge = KnownBridge(n_dims, seed=0)
        source, target, fresh = bridge.sources(n_cells), bridge.targets(n_cells), bridge.sources(n_fresh)
        obs = pd.DataFrame({"gsb_time": np.repeat([0.0, 1.0], n_cells)}).rename(index=str)
        cells = ad.AnnData(obs=obs, obsm={"X_pca": np.vstack([source, target])})
        config = QUIET | {"reference": {"name": "bm", "volatility": EPSILON**0.5}}
        ends = []
        for trainer in ("matching", "none"):
            model = gsbcli.fit(cells, n_dims=n_dims, trainer=trainer, config=config)
            moved = gsbcli.predict(
                model, cells=ad.AnnData(obsm={"X_pca": fresh}), to=1, samples=paths, config=QUIET
            )
            ends.append(moved.obsm["X_pca"])
        noise = 2 * EPSILON / (source.var(axis=0).mean() + target.var(axis=0).mean())
        (move,) = peers.fit_torchcfm([("sf2m", noise)], source, target, 0)
        ends.append(move(np.repeat(fresh, paths, axis=0), 1.0))
        truth, variance = bridge.conditional_mean(fresh), target.var(axis=0).sum()
        rows.append(
            [
                n_dims,
                *(f"{_conditional_error(e.reshape(n_fresh, paths, -1), truth, variance):.2f}%" for e in ends),
            ]
        )
    publish("benchmarks.md", "known-coupling", ["dimensions", "gsb", "Gaussian bridge", "[SF]²M"], rows)

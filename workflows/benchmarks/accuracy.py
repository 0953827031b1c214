"""Leave one time out on real data, and recover a coupling that is known."""

import hashlib
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

import gsbcli
from workflows.benchmarks import peers
from workflows.benchmarks.datasets import DATASETS
from workflows.benchmarks.known_bridge import EPSILON, KnownBridge
from workflows.tables import SEEDS, measure, publish, results_folder

PEERS = {"otcfm": "OT-CFM", "sf2m": "[SF]²M", "moscot": "moscot"}
QUIET = {"quiet": True}


def peer_file(name, method, time, seed, cells):
    """The peers take half an hour, so their predictions are kept until they or the data change."""
    digest = hashlib.sha256(cells.tobytes() + Path(peers.__file__).read_bytes()).hexdigest()[:10]
    return results_folder("benchmarks", "peers") / f"{name}_{method}_{time:g}_{seed}_{digest}.npy"


def _predictions(name, adata, before, time, after, seed):
    data, rng = DATASETS[name], np.random.default_rng(seed)
    cells, times = data.arrays(adata)
    source, target, share = cells[times == before], cells[times == after], (time - before) / (after - before)
    found = {}
    for title, trainer in (("gsb", "matching"), ("Gaussian bridge", "none")):
        model = gsbcli.fit(adata, **data.arguments, trainer=trainer, hold_out=time, seed=seed, config=QUIET)
        found[title] = gsbcli.predict(model, start=before, to=time, seed=seed, config=QUIET).obsm[data.rep]
    for method, title in PEERS.items():
        path = peer_file(name, method, time, seed, cells)
        if not path.exists():
            np.save(path, peers.fit_peer(method, source, target, seed)(source, share).astype(np.float32))
        found[title] = np.load(path)
    partners = target[rng.integers(len(target), size=len(source))]
    return found | {
        "previous snapshot": source,
        "next snapshot": target,
        "random coupling": source + share * (partners - source),
    }


def left_out():
    records = []
    for name, data in DATASETS.items():
        adata = data.read()
        cells, times = data.arrays(adata)
        snapshots = np.unique(times).tolist()
        for seed in SEEDS:
            for before, time, after in zip(snapshots, snapshots[1:], snapshots[2:], strict=False):
                for method, predicted in _predictions(name, adata, before, time, after, seed).items():
                    records.append(
                        {"data": name, "method": method} | measure(predicted, cells[times == time], seed)
                    )
    means = pd.DataFrame(records).groupby(["method", "data"], sort=False)[["w1", "energy"]].mean()
    rows = [
        [method, *("{:.4g} / {:.4g}".format(*means.loc[method, name]) for name in DATASETS)]
        for method in means.index.unique("method")
    ]
    for title, group in (
        ("the best peer", list(PEERS.values())),
        ("the better of OT-CFM and [SF]²M", ["OT-CFM", "[SF]²M"]),
    ):
        gaps = means.loc["gsb"] / means.loc[group].groupby("data").min() - 1
        rows.append(
            [f"gsb against {title}", *("{:+.1%} / {:+.1%}".format(*gaps.loc[name]) for name in DATASETS)]
        )
    publish("benchmarks.md", "left-out", ["W1 / energy", *DATASETS], rows)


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
        ends.append(
            peers.fit_torchcfm("sf2m", source, target, 0, noise)(np.repeat(fresh, paths, axis=0), 1.0)
        )
        truth, variance = bridge.conditional_mean(fresh), target.var(axis=0).sum()
        rows.append(
            [
                n_dims,
                *(f"{_conditional_error(e.reshape(n_fresh, paths, -1), truth, variance):.2f}%" for e in ends),
            ]
        )
    publish("benchmarks.md", "known-coupling", ["dimensions", "gsb", "Gaussian bridge", "[SF]²M"], rows)

"""Whole runs on an atlas as its cells grow tenfold, and single commands as the time points do."""

import shutil
from pathlib import Path
from sys import executable

import anndata as ad
import numpy as np
import pandas as pd

import gsbcli
from workflows.benchmarks.atlas import EDGES, write_atlas
from workflows.benchmarks.processes import GSB, Cost, machine, timed
from workflows.tables import publish, results_folder

HERE = Path(__file__).parent
COLUMNS = ["--time-key", "day", "--label-key", "cell_type"]


def atlas(sizes=(50_000, 100_000, 500_000)):
    rows = []
    for size in sizes:
        folder = results_folder("benchmarks", "scale")
        counts, run = folder / "counts.h5ad", folder / "run"
        write_atlas(counts, size)
        cost = timed(*GSB, "run", counts, *COLUMNS, "-o", run)
        found = {(edge["from"], edge["to"]) for edge in gsbcli.load(run / "lineage.yaml")["edges"]}
        written = sum(path.stat().st_size for path in run.iterdir())
        rows.append(
            [
                f"{size:,}",
                cost,
                *(f"{count / 1e9:.2f} GB" for count in (counts.stat().st_size, written)),
                f"{(run / 'report.html').stat().st_size / 1e6:.1f} MB",
                f"{len(found & EDGES)} of {len(EDGES)}; {len(found - EDGES)}",
            ]
        )
        shutil.rmtree(folder)
    header = ["cells", "`gsb run`", "input", "results", "report", "edges found; false ones"]
    publish("benchmarks.md", "atlas", header, rows, machine("torch", "dask"))


def atlas_against_peers(n_cells=100_000):
    folder = results_folder("benchmarks", "scale")
    counts, cells, fates = (folder / f"{name}.h5ad" for name in ("counts", "cells", "fates"))
    write_atlas(counts, n_cells)
    theirs = [timed(executable, HERE / "plain_scanpy.py", counts, cells)]
    theirs.append(
        timed(executable, HERE / "fate_peers.py", cells, folder / "moscot.npy", folder / "genes.npy")
    )
    cells.unlink()
    ours = [timed(*GSB, "preprocess", counts, *COLUMNS, "-o", cells)]
    steps = ["fates", cells, "--from", "all", "-o", fates], ["drivers", fates, "-o", folder / "drivers.csv"]
    ours.append(_in_all([timed(*GSB, *step) for step in steps]))
    shutil.rmtree(folder)
    names = "counts to PCA", "PCA to fates and drivers", "both"
    rows = [
        [name, own, peer, f"{peer.seconds / own.seconds:.1f}"]
        for name, own, peer in zip(names, [*ours, _in_all(ours)], [*theirs, _in_all(theirs)], strict=True)
    ]
    header = ["", "gsb", "scanpy, then moscot", "times slower than gsb"]
    publish("benchmarks.md", "atlas-peers", header, rows, machine("scanpy", "moscot"))


def _in_all(costs):
    return Cost(sum(one.seconds for one in costs), max(one.gigabytes for one in costs))


def _chain(folder):
    cells, model = folder / "cells.h5ad", folder / "model.h5ad"
    return {
        "moments": ["moments", cells, "-o", folder / "moments.yaml"],
        "prior": ["prior", folder / "moments.yaml", "-o", folder / "prior.yaml"],
        "fit": ["fit", cells, "-o", model],
        "predict": ["predict", model, "-o", folder / "prediction.h5ad"],
        "evaluate": ["evaluate", folder / "prediction.h5ad", "-o", folder / "metrics.yaml"],
    }


def time_points(counts=(5, 50), n_cells=500, n_dims=10):
    columns = []
    for count in counts:
        folder, rng = results_folder("benchmarks", "scale"), np.random.default_rng(0)
        times = np.repeat(np.arange(count, dtype=float), n_cells)
        points = rng.standard_normal((len(times), n_dims))
        # Two clusters that turn about each other, so that every interval is as hard as any other.
        points[:, :2] += (
            4 * rng.choice([-1, 1], (len(times), 1)) * np.column_stack([np.cos(times), np.sin(times)])
        )
        obs = pd.DataFrame({"gsb_time": times}).rename(index=str)
        ad.AnnData(obs=obs, obsm={"X_pca": points}).write_h5ad(folder / "cells.h5ad")
        columns.append({name: timed(*GSB, *step) for name, step in _chain(folder).items()})
        shutil.rmtree(folder)
    header = ["command", *(f"{count} time points" for count in counts), "factor in time"]
    few, many = columns
    rows = [[name, few[name], many[name], f"{many[name].seconds / few[name].seconds:.1f}"] for name in few]
    publish("benchmarks.md", "time-points", header, rows)

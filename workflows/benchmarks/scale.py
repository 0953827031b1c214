"""Time and peak memory of each command, as cells and time points grow tenfold."""

import shutil
from itertools import pairwise

import anndata as ad
import numpy as np
import pandas as pd

from workflows.benchmarks.processes import GSB, machine, timed
from workflows.tables import publish, results_folder

N_GENES = 200


def _chain(folder):
    cells, model = folder / "cells.h5ad", folder / "model.h5ad"
    return {
        "moments": ["moments", cells, "-o", folder / "moments.yaml"],
        "prior": ["prior", folder / "moments.yaml", "-o", folder / "prior.yaml"],
        "fit": ["fit", cells, "-o", model],
        "predict": ["predict", model, "-o", folder / "prediction.h5ad"],
        "evaluate": ["evaluate", folder / "prediction.h5ad", "-o", folder / "metrics.yaml"],
    }


def _rows(columns):
    rows = []
    for name in columns[0]:
        costs = [column[name] for column in columns]
        growth = max(later.seconds / earlier.seconds for earlier, later in pairwise(costs))
        rows.append([name, *costs, f"{growth:.1f}"])
    return rows


def cells(sizes=(10_000, 100_000, 1_000_000)):
    columns = []
    for size in sizes:
        folder = results_folder("benchmarks", "scale")
        counts, model, fates = (folder / f"{name}.h5ad" for name in ("counts", "model", "fates"))
        columns_given = ["--time-key", "day", "--label-key", "cell_type"]
        steps = {
            "simulate": ["simulate", "branching", "--n-cells", size, "--n-genes", N_GENES, "-o", counts],
            "preprocess": [
                "preprocess",
                counts,
                *columns_given,
                "-o",
                folder / "cells.h5ad",
            ],
            **_chain(folder),
            "fates": ["fates", model, "--from", "all", "-o", fates],
            "drivers": ["drivers", fates, "-o", folder / "drivers.csv"],
            "report": ["report", folder, "-o", folder / "report.html"],
        }
        columns.append({})
        for name, step in steps.items():
            columns[-1][name] = timed(*GSB, *step)
            print(f"{size:,} cells, {name}: {columns[-1][name]}", flush=True)
        shutil.rmtree(folder)
    header = ["command", *(f"{size:,} cells" for size in sizes), "largest factor in time"]
    publish("benchmarks.md", "cells", header, _rows(columns), machine("torch", "dask"))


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
    publish("benchmarks.md", "time-points", header, _rows(columns))

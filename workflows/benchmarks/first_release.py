"""Whole commands against the first release, which is taken from the clone's history."""

import shutil
import subprocess

import anndata as ad

from gsbcli.data import keys
from workflows.benchmarks.processes import GSB, machine, timed
from workflows.tables import ROOT, publish, results_folder

COMMIT = "3272c30"
COLUMNS = ["--time-key", "day", "--label-key", "cell_type"]


def _inputs(folder):
    """Without their records, because the first release refuses a later format."""
    small, large = folder / "counts.h5ad", folder / "million.h5ad"
    timed(*GSB, "simulate", "branching", "--n-cells", 10_000, "-o", small)
    timed(*GSB, "simulate", "branching", "--n-cells", 1_000_000, "--n-genes", 200, "-o", folder / "raw.h5ad")
    timed(*GSB, "preprocess", folder / "raw.h5ad", *COLUMNS, "-o", large)
    counts, cells = ad.read_h5ad(small), ad.read_h5ad(large, backed="r")
    del counts.uns[keys.RECORD]
    counts.write_h5ad(small)
    plain = ad.AnnData(obs=cells.obs[["day", "cell_type"]], obsm={keys.PCA: cells.obsm[keys.PCA]})
    cells.file.close()
    plain.write_h5ad(large)
    return small, large


def _costs(code, small, large, out):
    """`python -m` takes the package from the folder `code`."""
    out.mkdir()
    model = out / "model.h5ad"
    timed(*GSB, "fit", large, *COLUMNS, "-o", model, folder=code)
    steps = {
        "`run`, 10,000 cells": ["run", small, *COLUMNS, "-o", out / "run"],
        "`evaluate`, 10,000 cells": ["evaluate", out / "run" / "prediction.h5ad"],
        "`predict`, a million cells": ["predict", model, "-o", out / "prediction.h5ad"],
        "`fates`, a million cells": ["fates", model, "-o", out / "fates.h5ad"],
    }
    return {name: timed(*GSB, *step, folder=code) for name, step in steps.items()}


def against_first_release():
    folder, code = results_folder("benchmarks", "release"), results_folder("benchmarks", "release", "code")
    archive = subprocess.run(["git", "archive", COMMIT, "gsbcli"], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", code], input=archive.stdout, check=True)
    try:
        inputs = _inputs(folder)
        first, now = _costs(code, *inputs, folder / "first"), _costs(ROOT, *inputs, folder / "now")
    finally:
        shutil.rmtree(folder)
    rows = [[name, first[name], now[name], f"{first[name].seconds / now[name].seconds:.1f}"] for name in now]
    header = ["command", "version 0.1", "this version", "times faster"]
    publish("benchmarks.md", "first-release", header, rows, machine("torch"))

"""Whole processes against their peers, with default settings."""

from itertools import pairwise
from pathlib import Path
from sys import executable

import numpy as np

import gsbcli
from workflows.benchmarks.datasets import DATASETS
from workflows.benchmarks.processes import GSB, machine, timed
from workflows.tables import measure, publish, results_folder, split

HERE = Path(__file__).parent


def _end_energy(moved, cells, times):
    """Fresh cells at the end of each interval, against other fresh cells."""
    return np.mean([measure(moved(a, b), cells[times == b])["energy"] for a, b in pairwise(np.unique(times))])


def _against_torchcfm(name, folder):
    data, rows = DATASETS[name], []
    fitted, fresh = split(data.read())
    fitted.write_h5ad(folder / "fitted.h5ad")
    fresh.write_h5ad(folder / "fresh.h5ad")
    cells, times = data.arrays(fresh)
    ours = timed(*GSB, "fit", folder / "fitted.h5ad", *data.flags, "-o", folder / "model.h5ad")
    model = gsbcli.load(folder / "model.h5ad")

    def moved_by_gsb(start, end):
        return gsbcli.predict(
            model, cells=fresh[times == start], start=start, to=end, config={"quiet": True}
        ).obsm[data.rep]

    rows.append([name, "gsb fit", ours, "", f"{_end_energy(moved_by_gsb, cells, times):.4f}"])
    for method, title in (("sf2m", "[SF]²M"), ("otcfm", "OT-CFM")):
        files = folder / "fresh.h5ad", folder / "moved.npz"
        cost = timed(
            executable, HERE / "peers.py", method, folder / "fitted.h5ad", *data.arguments.values(), *files
        )
        moved = dict(np.load(files[1]))
        cost = type(cost)(cost.seconds - float(moved["seconds_after_fitting"]), cost.gigabytes)
        energy = _end_energy(lambda start, _, moved=moved: moved[f"{start:g}"], cells, times)
        rows.append([name, title, cost, f"{cost.seconds / ours.seconds:.1f}", f"{energy:.4f}"])
    return rows


def fitting():
    folder, cite = results_folder("benchmarks", "speed"), DATASETS["cite-50"]
    rows = _against_torchcfm("cite-50", folder)
    ours = timed(*GSB, "fit", cite.path, *cite.flags, "-o", folder / "model.h5ad")
    moscot = timed(executable, HERE / "peers.py", "moscot", cite.path, *cite.arguments.values())
    rows += [
        ["cite-50, all cells", "gsb fit", ours, "", ""],
        ["cite-50, all cells", "moscot", moscot, f"{moscot.seconds / ours.seconds:.1f}", ""],
    ]
    header = ["data", "method", "cost", "times slower than gsb", "energy at the ends"]
    publish("benchmarks.md", "fitting", header, rows, machine("torch", "torchcfm", "moscot"))

"""The evolution of lineages: carry the earliest cells to the latest time, and compare compositions."""

import subprocess
import sys

import anndata as ad
import numpy as np
from matplotlib.figure import Figure

import gsbcli
from workflows.tables import ROOT, SEEDS, mean_and_spread, publish, real_data, results_folder

QUIET = {"quiet": True}


def _embryoid(folder):
    """Days 0-3 against days 12-27, as in the paper. The data has no labels, so k-means clusters stand in."""
    annotated = folder / "embryoid.h5ad"
    command = ["annotate", real_data("embryoid_body.h5ad"), "-o", annotated]
    subprocess.run([sys.executable, "-m", "gsbcli", *map(str, command)], check=True)
    data = {"time_key": "time", "time_map": {"2": 4, "3": 4}, "drop_times": ["1"], "label_key": "gsb_cluster"}
    return ad.read_h5ad(annotated), data


def _reprogramming():
    counts = ad.read_h5ad(real_data("reprogramming.h5ad"))
    return gsbcli.preprocess(counts, time_key="day", label_key="cell_type", config=QUIET), {}


def main():
    folder, rows = results_folder("experiments"), []
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    cases = {"embryoid, 30 clusters": _embryoid(folder), "reprogramming, cell types": _reprogramming()}
    for axis, (name, (cells, data)) in zip(
        figure.subplots(1, 2, width_ratios=(3, 2)), cases.items(), strict=True
    ):
        for trainer in ("none", "likelihood", "matching"):
            found = []
            for seed in SEEDS:
                config = QUIET | {"seed": seed, "data": data, "evaluate": {"max_cells": 200}}
                # As in the paper, the labels only score the paths, and do not guide them.
                model = gsbcli.fit(cells, trainer=trainer, label_key="", config=config)
                moved = gsbcli.predict(model, to=model.obs["gsb_time"].max(), samples=4, config=config)
                found.append(gsbcli.evaluate(moved, cells, config=config)["times"][0]["labels"])
            variation = mean_and_spread([one["total_variation"] for one in found])
            rows.append([name, trainer, variation, f"{found[0]['classifier_accuracy']:.2f}"])
        places = np.arange(len(found[0]["observed"]))
        for offset, kind, colour in ((-0.2, "observed", "0.55"), (0.2, "predicted", "#0072B2")):
            axis.bar(places + offset, list(found[0][kind].values()), 0.4, color=colour, label=kind)
        axis.set_xticks(places, list(found[0]["observed"]), rotation=90, fontsize=7)
        axis.set(title=name, ylabel="share at the last time")
        axis.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "lineages.png", dpi=80)
    publish("paper.md", "lineages", ["data", "trainer", "total variation", "the classifier's accuracy"], rows)

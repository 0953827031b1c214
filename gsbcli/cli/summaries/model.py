"""Moments, Gaussian bridges, and what training gained."""

from collections.abc import Mapping
from typing import Any

import anndata as ad
import numpy as np

from gsbcli.cli.console import show_table
from gsbcli.data import keys
from gsbcli.io.artifacts.h5ad import details_of


def show_normality(moments: Mapping[str, Any]) -> None:
    rows = []
    for snapshot in moments["snapshots"]:
        distances = np.array(snapshot["normality"]["ks_distance"])
        beyond = f"{(distances > snapshot['normality']['ks_chance']).sum()} of {len(distances)}"
        worst = distances.max(), distances.argmax() + 1
        rows.append((snapshot["time"], snapshot["n_cells"], np.median(distances), *worst, beyond))
    show_table(
        "Distance of the components from Gaussian (Kolmogorov-Smirnov; 0 is Gaussian):",
        ("time", "cells", "median", "largest", "in component", "beyond chance"),
        rows,
    )


def show_prior(prior: Mapping[str, Any]) -> None:
    shown = ("start", "end", "noise", "sigma_star_squared", "bures_wasserstein_distance")
    show_table(
        f"Gaussian bridges under the {prior['reference']['name']} reference:",
        [key.replace("_", " ") for key in shown],
        [[interval[key] for key in shown] for interval in prior["intervals"]],
    )


def show_training(model: ad.AnnData) -> None:
    if keys.HISTORY not in model.uns:
        return
    history, details = model.uns[keys.HISTORY], details_of(model)
    on_bridge = details["gaussian_prior"] and details["trainer"] != "score"
    start = "the Gaussian bridge" if on_bridge else "the untrained model"
    rows = [
        (
            f"{row.start:g} to {row.end:g}",
            row.direction,
            row.step,
            f"{1 - row.held_out_loss:.1%} lower loss"
            if row.held_out_loss < 1
            else f"none beyond chance: kept {start}",
        )
        for row in history[history["final"]].itertuples()
    ]
    show_table(
        f"What training gained on held-out cells, against {start}:",
        ("interval", "direction", "steps", "gain"),
        rows,
    )

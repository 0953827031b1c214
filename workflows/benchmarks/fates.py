"""Fates against real lineages, beside moscot, CellRank and CoSpar."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from workflows.benchmarks import fate_peers, lineages
from workflows.benchmarks.lineages import skill
from workflows.benchmarks.processes import side_by_side
from workflows.tables import ROOT, SEEDS, publish, results_folder

HERE = Path(__file__).parent
_PEER_CELLS = 9000  # of all snapshots
_COSPAR_CELLS = 4000  # of a snapshot
_FOR_CELLRANK = 0.05, 1.0, 3
_BETTER_LOW = "simulation: error"
# For each course, the titles and scores of its columns.
_COLUMNS = {
    lineages.gastrulation: {
        "gastrulation": lambda fates: lineages.gastrulation().possible(fates),
        "its early blood": lineages.early_blood,
    },
    lineages.worm: {
        "worm": lambda fates: lineages.worm().possible(fates),
        "its progenitors": lineages.worm_progenitors,
    },
    lineages.spinal_injury: {"spinal injury": lambda fates: lineages.spinal_injury().possible(fates)},
    lineages.liver: {"liver": lambda fates: lineages.liver().possible(fates)},
    lineages.guo: {"early embryo": lambda fates: lineages.guo().possible(fates)},
    lineages.larry: {"LARRY, day 2": lambda fates: skill(fates, 2), "day 4": lambda fates: skill(fates, 4)},
    lineages.branching: {_BETTER_LOW: lineages.true_fate_error},
}


def _scores(read):
    """A row for each method, and one for moscot and for CellRank at each of their settings."""
    course = read()
    few = fate_peers.few_cells(course.cells, course.rep, _PEER_CELLS // course.obs["gsb_time"].nunique())

    def score(fates):
        return pd.Series({title: one(fates) for title, one in _COLUMNS[read].items()})

    def of_few(fates):
        return score(fate_peers.for_all_cells(fates, course.cells, course.rep))

    found = {
        "gsb": sum(score(course.gsb(seed=seed)) for seed in SEEDS) / len(SEEDS),
        "gsb, `--method paths`": score(course.gsb(method="paths", samples=10)),
        "each cell keeps its label": score(course.unchanged()),
    }
    for setting in fate_peers.MOSCOT_SETTINGS:
        problem = fate_peers.solve_moscot(few.copy(), *setting)
        found[setting] = of_few(fate_peers.moscot_fates(problem))
        if setting == _FOR_CELLRANK:
            found[f"CellRank on moscot with labels {_named(setting)}"] = of_few(
                fate_peers.cellrank_fates(problem)
            )
    return found


def _named(setting):
    epsilon, tau, label_cost = setting
    return f"(ε {epsilon}, {'un' * (tau < 1)}balanced{f', {label_cost} nats' * bool(label_cost)})"


def from_snapshots():
    parts = side_by_side(_scores, [(read,) for read in _COLUMNS])
    found = {key: pd.concat([part[key] for part in parts]) for key in parts[0]}
    rows = {key: scores for key, scores in found.items() if isinstance(key, str)}
    signs = np.where(rows["gsb"].index == _BETTER_LOW, -1, 1)
    for name, has_labels in (("moscot", False), ("moscot with labels", True)):
        settings = [one for one in fate_peers.MOSCOT_SETTINGS if bool(one[2]) == has_labels]
        merits = pd.DataFrame([signs * found[one] for one in settings])
        best = settings[merits.sum(axis=1).argmax()]
        rows |= {f"{name} {_named(best)}": found[best], f"{name}, best of each column": signs * merits.max()}
    table = [[name, *(f"{one:.3f}" for one in row)] for name, row in rows.items()]
    publish("benchmarks.md", "fates", ["", *rows["gsb"].index], table)


def _cospar(course, few):
    folder = results_folder("benchmarks", "fates")
    table = few.obs[["time", "cell_type", "given"]].rename(columns={"given": "clone"})
    table = table.join(pd.DataFrame(few.obsm["X_pca"], few.obs_names))
    table.to_csv(folder / "cells.csv")
    python = ROOT / ".venv-cospar" / "bin" / "python"
    subprocess.run(
        [python, HERE / "cospar_fates.py", folder / "cells.csv", folder / "cospar.csv"], check=True
    )
    return fate_peers.for_all_cells(pd.read_csv(folder / "cospar.csv", index_col=0), course.cells, course.rep)


def with_clones():
    course = lineages.larry()
    clones = course.obs["clone"]
    names = np.random.default_rng(0).permutation(clones.cat.categories)
    scored = names[: len(names) // 2]
    course.obs["given"] = clones.where(~clones.isin(scored))
    # CoSpar's memory grows with the square of the cells, so it gets only a few of each clone.
    turns = course.obs.groupby(["day", "given"], observed=True).cumcount().fillna(len(clones)).to_numpy()
    few = fate_peers.few_cells(course.cells, course.rep, _COSPAR_CELLS, turns)
    course.obs["few"] = few.obs["given"]
    found = {
        "gsb, without clones": course.gsb(),
        "gsb, with half of the clones": course.gsb(clone_key="given"),
        f"gsb, with their barcodes on {few.n_obs:,} cells": course.gsb(clone_key="few"),
        "CoSpar, on those cells": _cospar(course, few),
    }
    rows = [[name, *(f"{skill(fates, day, scored):.3f}" for day in (2, 4))] for name, fates in found.items()]
    publish("benchmarks.md", "clones", ["", "skill at day 2", "at day 4"], rows)

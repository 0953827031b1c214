"""Fates against real lineages, beside moscot, CellRank and CoSpar."""

import subprocess
from pathlib import Path
from sys import executable

import numpy as np
import pandas as pd

from gsbcli.transport.cost import USUAL_NOISE_PER_DIMENSION
from workflows.benchmarks import fate_peers, lineages
from workflows.benchmarks.lineages import WORM_TERMINAL, own_lineage, skill, true_fate_error
from workflows.benchmarks.processes import GSB, machine, side_by_side, timed
from workflows.tables import ROOT, SEEDS, publish, results_folder

HERE = Path(__file__).parent
_COSPAR_CELLS = 4000  # of a snapshot
# For each course, its columns: the title, the terminal labels, the score, and which end of it is good.
_COLUMNS = {
    lineages.worm: [
        ("worm: own lineage", (), own_lineage, max),
        ("with terminal labels", WORM_TERMINAL, own_lineage, max),
    ],
    lineages.larry: [
        ("LARRY: skill at day 2", (), lambda fates: skill(fates, 2), max),
        ("at day 4", (), lambda fates: skill(fates, 4), max),
    ],
    lineages.branching: [("simulation: error", (), true_fate_error, min)],
}


def _scores(read):
    """Each method at fixed settings, and at the one that does best in each column."""
    course, found = read(), {}
    few = fate_peers.few_cells(course.cells, course.rep)
    problems = [fate_peers.solve_moscot(few.copy(), *setting) for setting in fate_peers.MOSCOT_SETTINGS]
    paths, ours, cellrank = course.gsb(method="paths"), {}, {}
    usual = USUAL_NOISE_PER_DIMENSION * course.cells.obsm[course.rep].shape[1]

    def everywhere(fates):
        return fate_peers.for_all_cells(fates, course.cells, course.rep)

    for title, terminal, score, best in _COLUMNS[read]:
        if terminal not in ours:
            ours[terminal] = [
                [course.gsb(terminal=terminal, fate_noise=noise, seed=seed) for seed in SEEDS]
                for noise in (None, usual / 2, usual * 2)
            ]
        by_gsb = [np.mean([score(fates) for fates in seeds]) for seeds in ours[terminal]]
        by_moscot = [score(everywhere(fate_peers.moscot_fates(problem, terminal))) for problem in problems]
        chosen = by_moscot.index(best(by_moscot))
        if (chosen, terminal) not in cellrank:
            cellrank[chosen, terminal] = everywhere(fate_peers.cellrank_fates(problems[chosen], terminal))
        found[title] = {
            "gsb": by_gsb[0],
            "gsb, `--method paths`": np.nan if terminal else score(paths),
            **{
                f"moscot, {'un' * (tau < 1)}balanced at ε = {epsilon}": figure
                for (epsilon, tau), figure in zip(fate_peers.MOSCOT_SETTINGS, by_moscot, strict=True)
            },
            "best of each column: gsb": best(by_gsb),
            "best of each column: moscot": by_moscot[chosen],
            "CellRank on moscot's best": score(cellrank[chosen, terminal]),
        }
    return pd.DataFrame(found)


def from_snapshots():
    table = pd.concat(side_by_side(_scores, [(read,) for read in _COLUMNS]), axis=1)
    rows = [[name, *("" if np.isnan(one) else f"{one:.3f}" for one in row)] for name, row in table.iterrows()]
    publish("benchmarks.md", "fates", ["", *table], rows)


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


def speed(n_cells=32_000):
    folder = results_folder("benchmarks", "fates")
    counts, cells = folder / "counts.h5ad", folder / "cells.h5ad"
    timed(*GSB, "simulate", "branching", "--n-cells", n_cells, "--n-genes", 200, "-o", counts)
    timed(*GSB, "preprocess", counts, "--time-key", "day", "--label-key", "cell_type", "-o", cells)
    ours = timed(*GSB, "fates", cells, "--from", "all", "-o", folder / "fates.h5ad")
    moscot = timed(executable, HERE / "fate_peers.py", cells, folder / "moscot.npy")
    rows = [["gsb fates", ours, ""], ["moscot", moscot, f"{moscot.seconds / ours.seconds:.1f}"]]
    publish("benchmarks.md", "fate-speed", ["", "cost", "times slower than gsb"], rows, machine("moscot"))

"""Genes that respond to a treatment, beside limma-voom. It needs R with limma and edgeR."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, stats

from gsbcli.analysis.genes.expression import MeasuredGenes
from gsbcli.analysis.genes.false_discovery import p_and_q_values
from gsbcli.analysis.genes.responses import responses_by_label
from workflows.tables import publish

N_GENES, N_RESPONDING = 1500, 100
GENES = pd.Index([f"G{number}" for number in range(N_GENES)])
DESIGNS = {
    "3 dishes an arm": {},
    "2 dishes an arm": {"dishes": 2},
    "3 donors in both arms": {"donors": 0.4},
    "3 dishes, each at 3 times": {"times": 3},
    "3 dishes; shares go from 1:4 to 4:1": {"sizes": ((30, 120), (120, 30))},
    "3 dishes; one arm at half the depth": {"depth": 0.5},
}


def _experiment(seed, dishes=3, donors=0, times=1, sizes=((75, 75), (75, 75)), depth=1):
    """Of two types. In A, the first genes change 1.5 to 4-fold. B is alike in both arms."""
    rng = np.random.default_rng(seed)
    levels = rng.normal(-1, 1.3, N_GENES) + rng.normal(0, 0.5, (2, N_GENES))
    spreads = 0.15 * rng.lognormal(0, 0.5, N_GENES)
    biases = spreads * rng.normal(size=(2, dishes, 1, N_GENES)) + rng.normal(0, donors, (dishes, 1, N_GENES))
    biases = biases + spreads / 2 * rng.normal(size=(2, dishes, times, N_GENES))
    samples = np.array(list(np.ndindex(times, 2, dishes, 2)))
    time, arm, dish, kind = samples.repeat(np.array(sizes)[samples[:, 1], samples[:, 3]], axis=0).T
    logs = levels[kind] + biases[arm, dish, time] + rng.normal(0, 0.3, (len(arm), 1))
    effects = rng.choice([-1, 1], N_RESPONDING) * rng.uniform(*np.log([1.5, 4]), N_RESPONDING)
    logs[(arm == 1) & (kind == 0), :N_RESPONDING] += effects
    counts = rng.poisson(np.exp(logs) * rng.gamma(2, 1 / 2, logs.shape) * np.where(arm, depth, 1)[:, None])
    columns = {"row": np.arange(len(arm)), "time": time, "treated": arm == 1}
    columns["replicate"] = dish if donors else dish + dishes * arm
    return pd.DataFrame(columns | {"label": pd.Categorical.from_codes(kind, ["A", "B"])}), counts


def _p_values(design, seeds):
    """(methods, seeds, labels, genes), with gsb first."""
    found = np.empty((2, seeds, 2, N_GENES))
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(seeds):
            cells, counts = _experiment(seed, **design)
            genes = MeasuredGenes(sparse.csr_matrix(counts), pd.DataFrame(index=GENES), 1000, np.e)
            table = responses_by_label(cells, genes).pivot(index="label", columns="gene", values="p_value")
            found[0, seed] = table.reindex(index=["A", "B"], columns=GENES)
            by = [cells["label"], cells["time"], cells["treated"].astype(int), cells["replicate"]]
            sums = pd.DataFrame(counts, columns=GENES).groupby(by, observed=True).sum()
            for code, label in enumerate("AB"):
                sums.loc[label].to_csv(f"{folder}/{seed}_{code}.csv")
        subprocess.run(["Rscript", Path(__file__).with_name("voom.R"), folder], check=True)
        for seed, code in np.ndindex(seeds, 2):
            found[1, seed, code] = np.genfromtxt(f"{folder}/{seed}_{code}.p", missing_values="NA")
    return found


def against_limma(seeds=40):
    if not shutil.which("Rscript"):
        print("The table of responses is left as it is: it needs R, with limma and edgeR.")
        return
    rows = []
    for name, design in DESIGNS.items():
        p_values = _p_values(design, seeds)
        hits = np.apply_along_axis(lambda p: p_and_q_values(p)[1], -1, p_values) < 0.05
        alarms, true = hits[:, :, 1].any(axis=-1).sum(axis=1), hits[:, :, 0, :N_RESPONDING].sum(axis=(1, 2))
        power, false = true / (seeds * N_RESPONDING), 1 - true / hits[:, :, 0].sum(axis=(1, 2))
        agreement = stats.spearmanr(*p_values[:, :, 0, :N_RESPONDING].reshape(2, -1), nan_policy="omit")
        shares = ("{:.0%} / {:.0%}".format(*values) for values in (power, false))
        rows.append([name, "{} / {}".format(*alarms), *shares, f"{agreement.statistic:.2f}"])
    header = [
        "gsb / limma-voom",
        f"runs of {seeds} with a gene in B",
        "found in A",
        "false in A",
        "agreement",
    ]
    publish("benchmarks.md", "responses", header, rows)

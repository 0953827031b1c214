"""What the benchmarks and the experiments share: where results go, and how they reach the docs."""

import os
import re
import sys
from pathlib import Path

import numpy as np

from gsbcli.analysis.evaluation.distances import Population, default_epsilon, distances

ROOT = Path(__file__).resolve().parents[1]
SEEDS = (0, 1, 2)
QUIET = {"quiet": True}


def real_data(name):
    if "GSB_TEST_DATA" not in os.environ:
        sys.exit("Set GSB_TEST_DATA to the folder with the real data (see docs/data.md).")
    return Path(os.environ["GSB_TEST_DATA"]) / name


def results_folder(*parts):
    folder = ROOT.joinpath("results", *parts)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def measure(predicted, observed, seed=0, most=1500):
    """The measures of `gsb evaluate`. One seed picks the same observed cells for every method."""
    samples = (
        Population(np.asarray(cells)).draw(most, np.random.default_rng(seed))
        for cells in (predicted, observed)
    )
    return distances(*samples, default_epsilon(np.asarray(observed)))


def split(adata, seed=0, share=0.2):
    """Cells to fit on, and fresh ones."""
    fresh = np.random.default_rng(seed).random(adata.n_obs) < share
    return adata[~fresh].copy(), adata[fresh].copy()


def mean_and_spread(values, digits=3):
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1):.{digits}f}"


def publish(page, name, header, rows, note=""):
    """Print a table, and put it between the markers `name` of a page under docs/."""
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + (
        f"\n\n{note}" if note else ""
    )
    print(text, end="\n\n", flush=True)
    path = ROOT / "docs" / page
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    content, found = re.subn(
        f"{start}.*{end}", lambda _: f"{start}\n{text}\n{end}", path.read_text(), flags=re.S
    )
    if not found:
        sys.exit(f"{path} has no place for the table {name}.")
    path.write_text(content)

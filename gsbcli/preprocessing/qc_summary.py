"""Tell the user what QC did, and what in the result deserves doubt."""

import numpy as np
import pandas as pd

from gsbcli.errors import GsbError, listing
from gsbcli.preprocessing.droplets import WHOLE_TRANSCRIPTOME, Droplets
from gsbcli.preprocessing.qc import RULES

_HANDFUL = 20
_DEPTH_RATIO = 2.0
_DROPLET_COUNTS = 50


def check_times_survive(qc: pd.DataFrame) -> None:
    emptied = qc[qc["kept"] == 0]
    if len(emptied):
        causes = ", ".join(
            f"{rule.replace('_', ' ')}: {n:,}" for rule, n in emptied[list(RULES)].sum().items() if n
        )
        raise GsbError(
            f"QC removed every cell at time {listing(emptied['time'])} ({causes}).\n"
            "Loosen `min_counts=`, `max_counts=`, `min_genes=` or `max_mito_percent=`, or leave that time "
            "out with `drop_times=`."
        )


def qc_warnings(qc: pd.DataFrame, n_genes: int) -> list[str]:
    found = []
    for time, row in qc.iterrows():
        if row["kept"] < (cells := row["cells"] - row["empty"]) / 2:
            found.append(f"QC kept only {row['kept']:,.0f} of {cells:,.0f} cells at time {time}.")
        if row["kept"] < _HANDFUL:
            found.append(
                f"Time {time} has only {row['kept']:.0f} cell(s), too few to describe a population. "
                "Pool it with a neighbour (`time_map=`) or leave it out (`drop_times=`)."
            )
    depth = qc["median_counts"].dropna()
    if len(depth) and depth.max() > _DEPTH_RATIO * depth.min():
        found.append(
            f"Sequencing depth differs {depth.max() / depth.min():.1f}-fold between time points (median "
            f"counts {depth.min():,.0f} at time {depth.idxmin()}, {depth.max():,.0f} at time "
            f"{depth.idxmax()}). Normalisation does not remove all of that, so some change over "
            "time may be technical."
        )
    if len(depth) and depth.min() < _DROPLET_COUNTS and n_genes > WHOLE_TRANSCRIPTOME:
        found.append(
            f"The median cell at time {depth.idxmin()} has {depth.min():.0f} counts, so most may be empty "
            "droplets. Give the filtered matrix, or set `min_counts=`."
        )
    return found


def droplet_warnings(
    droplets: Droplets, totals: np.ndarray, times: np.ndarray, keep: np.ndarray
) -> list[str]:
    def described(marked: np.ndarray) -> str:
        return (
            f"{marked.sum():,} barcodes at time {listing(np.unique(times[marked]), 6)}, with a median of "
            f"{np.median(totals[marked]):,.0f} counts and at most {totals[marked].max():,.0f},"
        )

    found = []
    if (left := droplets.empty & keep).sum() > _HANDFUL:
        found.append(
            f"The matrix looks unfiltered: {described(left)} look like empty droplets, but pass your limits. "
            "Give the filtered matrix, or set `min_counts=` above that."
        )
    elif (droplets.empty & ~keep).any():
        found.append(
            f"The matrix looks unfiltered: {described(droplets.empty & ~keep)} were removed as empty "
            "droplets. To draw the line yourself, set `min_counts=`."
        )
    if (left := droplets.doubtful & keep).sum() > _HANDFUL:
        found.append(
            f"{described(left)} lie far below the others. They were kept, since their genes may be those of "
            "real cells. If the matrix is unfiltered and they are empty droplets, set `min_counts=`."
        )
    return found

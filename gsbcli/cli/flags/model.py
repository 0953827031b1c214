"""Arguments and flags that several commands share, for fitting a model and for questioning it."""

from pathlib import Path
from typing import Annotated

import typer

from gsbcli.cli.command import Flag, all_commas
from gsbcli.cli.flags.inputs import LABEL_KEY, N_DIMS, TIME_FLAGS, USE_REP

Cells = Annotated[
    Path, typer.Argument(metavar="CELLS", help="From `gsb preprocess`, or any .h5ad with an embedding.")
]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="From `gsb fit`.")]
Data = Annotated[
    Path | None,
    typer.Option(metavar="CELLS", help="The observed cells.  [default: the file that was fitted]"),
]

CELLS_FLAGS = (*TIME_FLAGS, USE_REP, N_DIMS, LABEL_KEY)
PRIOR_FLAGS = (
    Flag("--reference", "reference.name", str, "bm, ve, vp, subvp, ou or bdt.  [default: bm]", "NAME"),
    Flag("--noise", "noise", float, "Noise, as a share of the cells' variance.  [default: 0.1]", "X"),
)
MOMENTS_FLAGS = (
    Flag("--shrinkage", "moments.shrinkage", str, "Of covariances, for small snapshots.", "none|ledoit-wolf"),
    Flag(
        "--growth-key", "growth.key", str, "The obs column with each cell's factor per unit of time.", "COL"
    ),
    Flag("--growth-genes", "growth.gene_sets", str, "Growth from proliferation and apoptosis sets.", "GMT"),
    Flag("--proliferation-set", "growth.proliferation_set", str, "Its name in the GMT file.", "NAME"),
    Flag("--apoptosis-set", "growth.apoptosis_set", str, "Its name in the GMT file.", "NAME"),
    Flag(
        "--time-unit", "growth.time_unit", str, "For --growth-genes: minutes, hours, days or weeks.", "UNIT"
    ),
    Flag("--estimate-growth", "growth.estimate", bool, "Estimate growth by unbalanced transport."),
)
HOLD_OUT = Flag("--hold-out", "fit.hold_out", list[str], "Fit without these times.", "T,T,...", all_commas)
TRAINER_FLAGS = (
    Flag(
        "--trainer",
        "fit.trainer",
        str,
        "matching, likelihood, none, or the baseline score.  [default: matching]",
        "NAME",
    ),
    Flag(
        "--no-gaussian-prior",
        "fit.gaussian_prior",
        bool,
        "A baseline: start from the bare reference.",
        parse=lambda _: False,
    ),
)
EVALUATE_FLAGS = (
    Flag("--max-cells", "evaluate.max_cells", int, "Most cells a side in a distance.  [default: 1500]", "N"),
    Flag(
        "--epsilon", "evaluate.epsilon", float, "ε of W_ε.  [default: 5% of the mean squared distance]", "X"
    ),
)


def start_flags(section: str, samples: str) -> tuple[Flag, ...]:
    return (
        Flag(
            "--start-label",
            f"{section}.start_labels",
            list[str],
            "Start only from cells with this label.",
            "LABEL",
        ),
        Flag(
            "--start-cells",
            f"{section}.start_cells",
            str,
            "Start only from these cells, one name a line.",
            "FILE",
        ),
        Flag("--samples", f"{section}.samples", int, f"Paths from each cell.  [default: {samples}]", "N"),
    )

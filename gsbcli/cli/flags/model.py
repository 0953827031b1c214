"""Arguments and flags that several commands share: for arms, for fitting a model, and for fates."""

from pathlib import Path
from typing import Annotated

import typer

from gsbcli.cli.command import Flag, all_commas, label_lists
from gsbcli.cli.flags.inputs import (
    CONDITION_KEY,
    LABEL_KEY,
    N_DIMS,
    REPLICATE_KEY,
    SHARED_START,
    TIME_FLAGS,
    USE_REP,
)

CONDITION = Flag("--condition", "data.condition", str, "Work on this arm alone.  [default: all]", "NAME")
BASELINE = Flag(
    "--baseline", "compare.baseline", str, "The arm to compare with.  [default: the control]", "NAME"
)
ARM_FLAGS = (CONDITION_KEY, REPLICATE_KEY, SHARED_START, CONDITION)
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
ModelOrCells = Annotated[
    Path, typer.Argument(metavar="MODEL", help="From `gsb fit`; or cells, as from `gsb preprocess`.")
]
METHOD = Flag(
    "--method",
    "fates.method",
    str,
    "Multiply the snapshots' couplings, or simulate paths.  [default: couplings]",
    "couplings|paths",
)
FATE_NOISE = Flag(
    "--fate-noise",
    "fates.fate_noise",
    float,
    "The couplings' noise.  [default: the model's --noise if given, else 0.1 a dimension]",
    "X",
)
TERMINAL = Flag(
    "--terminal", "fates.terminal", list[str], "Labels whose cells stay what they are.", "A,B", label_lists
)
LINEAGE = Flag(
    "--lineage",
    "fates.lineage",
    str,
    "The only conversions allowed, as from `gsb lineage`.  [default: found]",
    "FILE",
)
PROPORTIONS = Flag(
    "--proportions",
    "fates.proportions",
    str,
    "Whether the labels' shares are real, or bent by sampling.  [default: auto]",
    "auto|trusted|loose",
)
FATE_FLAGS = (METHOD, FATE_NOISE, TERMINAL, LINEAGE, PROPORTIONS)
FATE_CLONE_KEY = Flag(
    "--clone-key", "fates.clone_key", str, "Barcodes that inform the fates: in obs, or an obsm matrix.", "KEY"
)
SAMPLES = "none; giving it implies --method paths"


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


BASIS = Flag(
    "--basis", "report.basis", str, "The map to draw on, such as umap.  [default: the cells' own]", "NAME"
)

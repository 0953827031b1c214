"""Arguments and flags for how fates are found. Every command that rests on them takes these."""

from pathlib import Path
from typing import Annotated

import typer

from gsbcli.cli.command import Flag, all_commas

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
    "--terminal", "fates.terminal", list[str], "Labels whose cells stay what they are.", "A,B", all_commas
)
PROPORTIONS = Flag(
    "--proportions",
    "fates.proportions",
    str,
    "Whether the labels' shares are real, or bent by sampling.  [default: auto]",
    "auto|trusted|loose",
)
FATE_FLAGS = (METHOD, FATE_NOISE, TERMINAL, PROPORTIONS)
FATE_CLONE_KEY = Flag(
    "--clone-key", "fates.clone_key", str, "Barcodes that inform the fates: in obs, or an obsm matrix.", "KEY"
)
SAMPLES = "none; giving it implies --method paths"

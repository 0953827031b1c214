from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import Flag, Output, all_commas, command
from gsbcli.cli.flags.inputs import READ_FLAGS
from gsbcli.cli.flags.model import CELLS_FLAGS, MOMENTS_FLAGS, Data, start_flags

if TYPE_CHECKING:
    from anndata import AnnData

    from gsbcli.config.schema import Config

ModelOrCells = Annotated[
    Path, typer.Argument(metavar="MODEL", help="From `gsb fit`; or cells, as from `gsb preprocess`.")
]
# How fates are found. Every command that rests on them takes these.
FATE_FLAGS = (
    Flag(
        "--method",
        "fates.method",
        str,
        "Multiply the snapshots' couplings, or simulate paths.  [default: couplings]",
        "couplings|paths",
    ),
    Flag(
        "--fate-noise",
        "fates.fate_noise",
        float,
        "The couplings' noise.  [default: the model's --noise if given, else 0.1 a dimension]",
        "X",
    ),
    Flag(
        "--terminal", "fates.terminal", list[str], "Labels whose cells stay what they are.", "A,B", all_commas
    ),
    Flag(
        "--proportions",
        "fates.proportions",
        str,
        "Whether the labels' shares are real, or bent by sampling.  [default: auto]",
        "auto|trusted|loose",
    ),
)
FATE_CLONE_KEY = Flag(
    "--clone-key", "fates.clone_key", str, "Barcodes that inform the fates: in obs, or an obsm matrix.", "KEY"
)
SAMPLES = "none; giving it implies --method paths"


@command(
    Flag("--from", "fates.from", str, "The time to start at, or all.  [default: the first]", "T"),
    Flag(
        "--to",
        "fates.to",
        float,
        "The time to end at; an earlier one gives origins.  [default: the last]",
        "T",
    ),
    *FATE_FLAGS,
    FATE_CLONE_KEY,
    *start_flags("fates", SAMPLES),
    Flag("--sensitivity", "fates.sensitivity", bool, "Also find them at a fifth and five times the noise."),
    *CELLS_FLAGS,
    *(flag for flag in MOMENTS_FLAGS if flag.key.startswith("growth.")),
    *READ_FLAGS,
)
def fates(
    model: ModelOrCells,
    output: Output,
    config: "Config",
    cells: Annotated[
        Path | None, typer.Option(metavar="FILE", help="New cells to find the fates of, in any format.")
    ] = None,
    data: Data = None,
) -> Path:
    """Each cell's probability of ending in each label, and the transitions between labels."""
    from gsbcli.cli.summaries.fates import show_fates
    from gsbcli.data import keys
    from gsbcli.files import all_or_none, check_output
    from gsbcli.io.artifacts.csv_files import sibling_path, write_csv
    from gsbcli.io.artifacts.h5ad import write_h5ad
    from gsbcli.io.cells import read_cells

    table = sibling_path(output, "transitions")
    for path in (output, table):
        check_output(path, [model, cells, data])
    source, new, barcoded = read_model_or_cells(model, config), None, None
    if config.fates.clone_key and (data := data or source_cells(model)) not in (None, model):
        for path in (output, table):
            check_output(path, [data])
        barcoded = read_cells(data, config.data)
    if cells:
        from gsbcli.io.readers import read_inputs

        new = read_inputs([cells], config.for_inputs)
    result = gsbcli.fates(source, cells=new, data=barcoded, config=config)
    show_fates(result)
    with all_or_none():
        write_csv(result.uns[keys.TRANSITIONS], table)
        write_h5ad(result, output, [model, cells])
    return output


def read_model_or_cells(path: Path, config: "Config") -> "AnnData":
    from gsbcli.io.artifacts.h5ad import read_h5ad
    from gsbcli.io.artifacts.kinds import read_record
    from gsbcli.io.cells import read_cells

    if read_record(path).get("kind") in (None, "cells", "simulation"):
        return read_cells(path, config.data, expression=bool(config.growth.gene_sets))
    return read_h5ad(path, ("model",))


def source_cells(path: Path) -> Path | None:
    """The file that a model was fitted on, or `path` itself if it holds cells."""
    from gsbcli.io.artifacts.kinds import read_record
    from gsbcli.io.provenance import find_source_cells

    return find_source_cells(path) if read_record(path).get("kind") == "model" else path

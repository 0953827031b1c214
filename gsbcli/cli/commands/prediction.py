"""Cells at other times, and new cells from noise."""

from pathlib import Path
from typing import Annotated

import typer

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, all_commas, command
from gsbcli.cli.flags.inputs import READ_FLAGS
from gsbcli.cli.flags.model import CONDITION, Data, ModelFile, start_flags


@command(
    Flag("--from", "predict.from", float, "The time to start at.  [default: the first]", "T"),
    Flag(
        "--to",
        "predict.to",
        list[str],
        "Times to move to.  [default: later snapshots and midpoints]",
        "T,T,...",
        all_commas,
    ),
    *start_flags("predict", "1"),
    Flag("--genes", "predict.genes", bool, "Also decode to expression, in X."),
    Flag("--counts", "predict.counts", bool, "Also give whole counts of all genes, moved from real cells."),
    Flag("--deterministic", "predict.deterministic", bool, "Follow the probability-flow ODE."),
    CONDITION,
    *READ_FLAGS,
)
def predict(
    model: ModelFile,
    output: Output,
    config: Config,
    cells: Annotated[
        Path | None, typer.Option(metavar="FILE", help="New cells to start from, in any format.")
    ] = None,
    data: Data = None,
) -> Path:
    """Move cells to other times, forward or backward."""
    from gsbcli.files import check_output
    from gsbcli.io.artifacts.h5ad import read_h5ad, write_h5ad
    from gsbcli.io.artifacts.provenance import find_source_cells

    data = data or (find_source_cells(model) if config.predict.counts else None)
    check_output(output, [model, cells, data])
    fitted, new = read_h5ad(model, ("model",)), None
    if cells:
        from gsbcli.io.readers import read_inputs

        new = read_inputs([cells], config.for_inputs)
    moved = gsbcli.predict(fitted, cells=new, data=data and read_h5ad(data), config=config)
    write_h5ad(moved, output, [model, cells])
    return output


@command(
    Flag("--samples", "generate.samples", int, "Cells to draw.  [default: 1000]", "N"),
    Flag("--genes", "generate.genes", bool, "Also decode to expression, in X."),
    CONDITION,
)
def generate(model: ModelFile, output: Output, config: Config) -> Path:
    """Draw new cells from a model that was fitted --from-noise."""
    from gsbcli.files import check_output
    from gsbcli.io.artifacts.h5ad import read_h5ad

    check_output(output, [model])
    gsbcli.save(gsbcli.generate(read_h5ad(model, ("model",)), config=config), output, inputs=[model])
    return output

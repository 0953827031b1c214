"""Fates, and how perturbations change them."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, command, pairs
from gsbcli.cli.flags.inputs import READ_FLAGS
from gsbcli.cli.flags.model import (
    ARM_FLAGS,
    CELLS_FLAGS,
    CONDITION,
    FATE_CLONE_KEY,
    FATE_FLAGS,
    MOMENTS_FLAGS,
    SAMPLES,
    Data,
    ModelOrCells,
    start_flags,
)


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
    *ARM_FLAGS,
    *(flag for flag in MOMENTS_FLAGS if flag.key.startswith("growth.")),
    *READ_FLAGS,
)
def fates(
    model: ModelOrCells,
    output: Output,
    config: Config,
    cells: Annotated[
        Path | None, typer.Option(metavar="FILE", help="New cells to find the fates of, in any format.")
    ] = None,
    data: Data = None,
) -> Path:
    """Each cell's probability of ending in each label, and the transitions between labels."""
    from gsbcli.cli.sources import read_model_or_cells, source_cells
    from gsbcli.cli.summaries import show_arms, show_fates
    from gsbcli.data import keys
    from gsbcli.files import all_or_none, check_output
    from gsbcli.io.artifacts.arms import details_by_arm
    from gsbcli.io.artifacts.h5ad import write_h5ad
    from gsbcli.io.artifacts.text_files import sibling_path, write_csv
    from gsbcli.io.cells import read_cells

    table = sibling_path(output, "transitions")
    for path in (output, table):
        check_output(path, [model, cells, data])
    source, new, barcoded = read_model_or_cells(model, config), None, None
    if data := data or (source_cells(model) if config.fates.clone_key else None):
        for path in (output, table):
            check_output(path, [data])
        barcoded = None if data == model else read_cells(data, config.data)
    if cells:
        from gsbcli.io.readers import read_inputs

        new = read_inputs([cells], config.for_inputs)
    result = gsbcli.fates(source, cells=new, data=barcoded, config=config)
    show_arms(details_by_arm(result), show_fates)
    with all_or_none():
        write_csv(result.uns[keys.TRANSITIONS], table)
        write_h5ad(result, output, [model, cells])
    return output


@command(
    Flag("--set", "perturb.set", list[str], "Set a gene to a z-score; repeat for more.", "GENE=Z", pairs),
    Flag("--from", "perturb.from", float, "The time to start at.  [default: the first]", "T"),
    Flag("--to", "perturb.to", float, "The time to end at.  [default: the last]", "T"),
    *FATE_FLAGS,
    FATE_CLONE_KEY,
    *start_flags("perturb", SAMPLES),
    CONDITION,
)
def perturb(model: ModelOrCells, output: Output, config: Config, data: Data = None) -> Path:
    """The model's change in fate shares when genes are set. Extrapolation, not causal evidence."""
    from gsbcli.analysis.genes.expression import open_cells
    from gsbcli.cli.sources import read_model_or_cells, source_cells
    from gsbcli.cli.summaries import arms_in, show_arms, show_perturbation
    from gsbcli.files import check_output

    fitted, data = read_model_or_cells(model, config), data or source_cells(model)
    check_output(output, [model, data])
    with open_cells(data, config.data) if data else nullcontext() as cells:
        effects = gsbcli.perturb(fitted, data=cells, config=config)
    show_arms(arms_in(effects), show_perturbation)
    gsbcli.save(effects, output)
    return output

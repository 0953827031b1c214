from pathlib import Path
from typing import Annotated

import typer

import gsbcli
from gsbcli.cli.command import Config, Output, command
from gsbcli.cli.flags.model import CONDITION


@command(CONDITION)
def commitment(
    fates: Annotated[Path, typer.Argument(metavar="FATES", help="From `gsb fates`.")],
    output: Output,
    config: Config,
) -> Path:
    """When the cells of each branch of the lineage graph are committed to it, with an interval."""
    from gsbcli.cli.summaries import show_commitment
    from gsbcli.files import check_output
    from gsbcli.io.artifacts.h5ad import read_h5ad
    from gsbcli.io.artifacts.text_files import write_csv

    check_output(output, [fates])
    table = gsbcli.commitment(read_h5ad(fates, ("fates",)), config=config)
    show_commitment(table)
    write_csv(table, output)
    return output

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import Output, command
from gsbcli.cli.flags.model import BASIS

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(BASIS)
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="From `gsb run`, or from single commands.")],
    output: Output,
    config: "Config",
) -> Path:
    """One HTML page of a folder's results, which works offline."""
    return gsbcli.write_report(folder, output, config=config)

"""Say what results hold: as a page, or as YAML."""

from pathlib import Path
from typing import Annotated

import typer

import gsbcli
from gsbcli.cli.command import Config, Output, command
from gsbcli.cli.flags.model import BASIS


@command(BASIS)
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="From `gsb run`, or from single commands.")],
    output: Output,
    config: Config,
) -> Path:
    """One HTML page of a folder's results, which works offline."""
    return gsbcli.write_report(folder, output, config=config)


@command()
def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An artifact, or any .h5ad.")], config: Config
) -> str:
    """Print what a file holds and how it was made, as YAML."""
    from gsbcli.yaml_text import dump_yaml

    return dump_yaml(gsbcli.info(file)).rstrip()

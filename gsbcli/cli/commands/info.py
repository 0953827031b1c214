from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import command

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command()
def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An artifact, or any .h5ad.")], config: "Config"
) -> str:
    """Print what a file holds and how it was made, as YAML."""
    from gsbcli.yaml_text import dump_yaml

    return dump_yaml(gsbcli.info(file)).rstrip()

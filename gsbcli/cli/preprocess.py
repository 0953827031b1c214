from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import Output, command
from gsbcli.cli.input_flags import PREPROCESS_FLAGS

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(*PREPROCESS_FLAGS)
def preprocess(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...")], output: Output, config: "Config"
) -> Path:
    """From counts to cells ready for fitting: QC, normalisation, variable genes and PCA."""
    from gsbcli.preprocessing.pipeline import preprocess_files

    preprocess_files(inputs, output, config)
    return output

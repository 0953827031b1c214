from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli import console
from gsbcli.cli.command import Output, command

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="From `gsb run`, or from single commands.")],
    output: Output,
    config: "Config",
) -> Path:
    """One HTML page of a folder's results, which works offline."""
    from gsbcli.io.files import check_output, write_text
    from gsbcli.report.folder import read_folder
    from gsbcli.report.page import render_page

    found = read_folder(folder)
    check_output(output, [path for path in folder.iterdir() if path.suffix in (".h5ad", ".yaml", ".csv")])
    for line in found.left_out:
        console.warn(line)
    write_text(render_page(found, config.seed), output)
    return output

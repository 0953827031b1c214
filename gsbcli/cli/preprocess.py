from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import Output, command
from gsbcli.cli.input_flags import PREPROCESS_FLAGS
from gsbcli.errors import UsageError

if TYPE_CHECKING:
    from gsbcli.config.schema import Config

_INPUTS = ".h5ad, zarr, loom, Cell Ranger folders or .h5, CSV or TSV; or one sample sheet."
_PLOT = "Draw QC and explained variance, as .png, .pdf or .svg."


@command(*PREPROCESS_FLAGS)
def preprocess(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help=_INPUTS)],
    output: Output,
    config: "Config",
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help=_PLOT)] = None,
) -> Path:
    """From counts to cells ready for fitting: QC, normalisation, variable genes and PCA."""
    from gsbcli.io.files import all_or_none, check_output, writing
    from gsbcli.io.h5ad import write_h5ad
    from gsbcli.preprocessing.pipeline import input_paths, preprocessed

    if plot:
        if plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise UsageError(f"--plot must end in .png, .pdf or .svg, but is {plot}.")
        if plot.resolve() == output.resolve():
            raise UsageError(f"--plot and --output are both {plot}. Give each its own name.")
    sources = input_paths(inputs, config)
    for path in filter(None, (output, plot)):
        check_output(path, sources)
    with preprocessed(inputs, config) as cells, all_or_none():
        write_h5ad(cells, output, sources)
        if plot:
            from gsbcli.report.qc_figure import qc_figure

            with writing(plot) as temporary:
                qc_figure(cells).savefig(temporary, format=plot.suffix[1:].lower(), dpi=150)
    return output

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import Output, command
from gsbcli.cli.flags.inputs import PREPROCESS_FLAGS

if TYPE_CHECKING:
    from gsbcli.config.schema import Config

_INPUTS = ".h5ad, .rds, .h5mu, loom, zarr, a count pipeline's output or a table; or one sample sheet."
_PLOT = "Draw QC and explained variance, as .png, .pdf or .svg."


@command(*PREPROCESS_FLAGS)
def preprocess(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help=_INPUTS)],
    output: Output,
    config: "Config",
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help=_PLOT)] = None,
) -> Path:
    """From counts to cells ready for fitting: QC, normalisation, variable genes and PCA."""
    from gsbcli.cli.summaries import show_qc
    from gsbcli.files import all_or_none

    if plot:
        from gsbcli.pl.diagnostics import qc_figure
        from gsbcli.pl.plot_files import check_plot, write_plot

        check_plot(plot, output, gsbcli.input_files(inputs, config=config))
    with all_or_none():
        cells = gsbcli.preprocess(inputs, output=output, config=config)
        show_qc(cells)
        if plot:
            write_plot(lambda: qc_figure(cells), plot)
    return output

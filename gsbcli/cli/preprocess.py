from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import Output, command
from gsbcli.cli.input_flags import PREPROCESS_FLAGS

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
    from gsbcli.io.files import all_or_none, check_output
    from gsbcli.io.h5ad import write_h5ad
    from gsbcli.preprocessing.pipeline import input_paths, preprocessed

    sources = input_paths(inputs, config)
    check_output(output, sources)
    if plot:
        from gsbcli.report.plot_files import check_plot, write_plot
        from gsbcli.report.qc_figure import qc_figure

        check_plot(plot, output, sources)
    with preprocessed(inputs, config) as cells, all_or_none():
        write_h5ad(cells, output, sources)
        if plot:
            write_plot(lambda: qc_figure(cells), plot)
    return output

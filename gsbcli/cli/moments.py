from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import Output, command
from gsbcli.cli.model_flags import CELLS_FLAGS, HOLD_OUT, MOMENTS_FLAGS, Cells

if TYPE_CHECKING:
    from gsbcli.config.schema import Config

_PLOT = "Draw histograms with the fitted curves, as .png, .pdf or .svg."


@command(*CELLS_FLAGS, HOLD_OUT, *MOMENTS_FLAGS)
def moments(
    cells: Cells,
    output: Output,
    config: "Config",
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help=_PLOT)] = None,
) -> Path:
    """Each snapshot's mean and covariance, and how near to Gaussian it is."""
    from gsbcli.analysis.normality import make_moments
    from gsbcli.io.cells import read_cells
    from gsbcli.io.files import all_or_none, check_output
    from gsbcli.io.yaml_artifacts import write_artifact
    from gsbcli.training.fitting import observed_course, training_course

    check_output(output, [cells])
    if plot:
        from gsbcli.report.gaussian_figure import gaussian_figure
        from gsbcli.report.plot_files import check_plot, write_plot

        check_plot(plot, output, [cells, *config.named_files()])
    course = training_course(observed_course(read_cells(cells, config), config), config)
    content = make_moments(course, config)
    with all_or_none():
        write_artifact(content, output, [cells])
        if plot:
            write_plot(lambda: gaussian_figure(course, content["snapshots"]), plot)
    return output

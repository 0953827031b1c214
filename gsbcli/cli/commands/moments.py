from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import Output, command
from gsbcli.cli.flags.model import ARM_FLAGS, CELLS_FLAGS, HOLD_OUT, MOMENTS_FLAGS
from gsbcli.errors import UsageError

if TYPE_CHECKING:
    from gsbcli.config.schema import Config

_CELLS = "From `gsb preprocess`, or any .h5ad with an embedding; or a model, for the moments that it has."
_PLOT = "Draw histograms with the fitted curves, as .png, .pdf or .svg."


@command(*CELLS_FLAGS, *ARM_FLAGS, HOLD_OUT, *MOMENTS_FLAGS)
def moments(
    cells: Annotated[Path, typer.Argument(metavar="CELLS", help=_CELLS)],
    output: Output,
    config: "Config",
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help=_PLOT)] = None,
) -> Path:
    """Each snapshot's mean and covariance, and how near to Gaussian it is."""
    from gsbcli.api.experiment import experiment_of
    from gsbcli.cli.sources import read_model_or_cells
    from gsbcli.cli.summaries import arms_in, show_arms, show_normality
    from gsbcli.files import all_or_none, check_output
    from gsbcli.log import silenced

    check_output(output, [cells])
    if plot:
        from gsbcli.pl.gaussian_figure import gaussian_figure
        from gsbcli.pl.plot_files import check_plot, write_plot

        check_plot(plot, output, [cells, *config.named_files()])
    adata = read_model_or_cells(cells, config)
    content = gsbcli.moments(adata, config=config)
    show_arms(arms_in(content), show_normality)
    if plot and len(content.get("conditions", ())) > 1:
        raise UsageError("--plot draws one arm. Pick it with --condition.")
    with all_or_none():
        gsbcli.save(content, output, inputs=[cells])
        if plot:
            with silenced():
                (arm,) = experiment_of(adata, config).arms.values()
            write_plot(lambda: gaussian_figure(arm.course, content["snapshots"]), plot)
    return output

"""From cells to a model: its moments, its prior, and the fit."""

import time
from pathlib import Path
from typing import Annotated

import typer

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, command, commas
from gsbcli.cli.flags.model import (
    ARM_FLAGS,
    CELLS_FLAGS,
    HOLD_OUT,
    LINEAGE,
    MOMENTS_FLAGS,
    PRIOR_FLAGS,
    PROPORTIONS,
    TERMINAL,
    TRAINER_FLAGS,
    Cells,
)
from gsbcli.errors import UsageError

_CELLS = "From `gsb preprocess`, or any .h5ad with an embedding; or a model, for the moments that it has."
_PLOT = "Draw histograms with the fitted curves, as .png, .pdf or .svg."


@command(*CELLS_FLAGS, *ARM_FLAGS, HOLD_OUT, *MOMENTS_FLAGS)
def moments(
    cells: Annotated[Path, typer.Argument(metavar="CELLS", help=_CELLS)],
    output: Output,
    config: Config,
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
        from gsbcli.pl.diagnostics import gaussian_figure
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


@command(*PRIOR_FLAGS)
def prior(
    moments: Annotated[Path, typer.Argument(metavar="MOMENTS", help="From `gsb moments`.")],
    output: Output,
    config: Config,
) -> Path:
    """The closed-form Gaussian bridge of each interval."""
    from gsbcli.cli.summaries import arms_in, show_arms, show_prior
    from gsbcli.files import check_output

    check_output(output, [moments])
    content = gsbcli.prior(moments, config=config)
    show_arms(arms_in(content), show_prior)
    gsbcli.save(content, output, inputs=[moments])
    return output


@command(
    *PRIOR_FLAGS,
    *TRAINER_FLAGS,
    HOLD_OUT,
    Flag(
        "--from-noise", "fit.from_noise", bool, "Bridge a standard Gaussian to the cells, for `gsb generate`."
    ),
    Flag("--times", "fit.times", str, "Fit only these times.  [default: all]", "T,T,...", commas),
    TERMINAL,
    LINEAGE,
    PROPORTIONS,
    *CELLS_FLAGS,
    *ARM_FLAGS,
    *MOMENTS_FLAGS,
)
def fit(
    cells: Cells,
    output: Output,
    config: Config,
    prior: Annotated[
        Path | None, typer.Option(metavar="FILE", help="From `gsb prior`.  [default: worked out]")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint of a broken run.")
    ] = False,
) -> Path:
    """Fit the bridge between each pair of snapshots, forward and backward."""
    from gsbcli.cli.interruption import advice_if_interrupted
    from gsbcli.cli.sources import open_for_fitting
    from gsbcli.cli.summaries import show_training
    from gsbcli.files import check_output
    from gsbcli.training.checkpoint import checkpoint_path

    checkpoint, started = checkpoint_path(output), time.time()
    for path in (output, checkpoint):
        check_output(path, [cells, prior])

    def advise() -> str | None:
        # An older checkpoint may be of other settings.
        if not any(resume or path.stat().st_mtime >= started for path in checkpoints_of(output)):
            return None
        how = "Run the same command again" if resume else "Add --resume to the same command"
        return f"{how} to go on from {checkpoint}."

    with advice_if_interrupted(advise), open_for_fitting(cells, config) as adata:
        model = gsbcli.fit(adata, prior=prior, checkpoint=checkpoint, resume=resume, config=config)
        show_training(model)
        gsbcli.save(model, output, inputs=[cells, prior])
    for path in checkpoints_of(output) if config.fit.trainer != "none" else ():
        path.unlink()
    return output


def checkpoints_of(model: Path) -> list[Path]:
    from gsbcli.training.checkpoint import checkpoint_path, saved_checkpoints

    return saved_checkpoints(checkpoint_path(model))

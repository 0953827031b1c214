import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import Flag, Output, command, commas
from gsbcli.cli.flags.model import (
    ARM_FLAGS,
    CELLS_FLAGS,
    HOLD_OUT,
    MOMENTS_FLAGS,
    PRIOR_FLAGS,
    TRAINER_FLAGS,
    Cells,
)

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(
    *PRIOR_FLAGS,
    *TRAINER_FLAGS,
    HOLD_OUT,
    Flag(
        "--from-noise", "fit.from_noise", bool, "Bridge a standard Gaussian to the cells, for `gsb generate`."
    ),
    Flag("--times", "fit.times", str, "Fit only these times.  [default: all]", "T,T,...", commas),
    *CELLS_FLAGS,
    *ARM_FLAGS,
    *MOMENTS_FLAGS,
)
def fit(
    cells: Cells,
    output: Output,
    config: "Config",
    prior: Annotated[
        Path | None, typer.Option(metavar="FILE", help="From `gsb prior`.  [default: worked out]")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint of a broken run.")
    ] = False,
) -> Path:
    """Fit the bridge between each pair of snapshots, forward and backward."""
    from gsbcli.cli.interruption import advice_if_interrupted
    from gsbcli.cli.summaries import show_training
    from gsbcli.files import check_output
    from gsbcli.io.cells import read_cells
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

    with advice_if_interrupted(advise):
        adata = read_cells(cells, config.data, bool(config.growth.gene_sets))
        model = gsbcli.fit(adata, prior=prior, checkpoint=checkpoint, resume=resume, config=config)
        show_training(model)
        gsbcli.save(model, output, inputs=[cells, prior])
    for path in checkpoints_of(output) if config.fit.trainer != "none" else ():
        path.unlink()
    return output


def checkpoints_of(model: Path) -> list[Path]:
    from gsbcli.training.checkpoint import checkpoint_path, saved_checkpoints

    return saved_checkpoints(checkpoint_path(model))

import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import Flag, Output, command, commas
from gsbcli.cli.flags.arms import ARM_FLAGS
from gsbcli.cli.flags.model import CELLS_FLAGS, HOLD_OUT, MOMENTS_FLAGS, PRIOR_FLAGS, TRAINER_FLAGS, Cells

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
    from gsbcli.cli.summaries.arms import show_arms
    from gsbcli.cli.summaries.model import show_training
    from gsbcli.files import check_output
    from gsbcli.io.artifacts.h5ad import write_h5ad
    from gsbcli.io.artifacts.kinds import read_record
    from gsbcli.io.cells import read_cells
    from gsbcli.training.checkpoint import checkpoint_path

    checkpoint = checkpoint_path(output)
    for path in (output, checkpoint):
        check_output(path, [cells, prior])
    try:
        model = gsbcli.fit(
            read_cells(cells, config.data, bool(config.growth.gene_sets)),
            prior=prior,
            checkpoint=checkpoint,
            resume=resume,
            config=config,
        )
        show_arms(model, show_training)
        write_h5ad(model, output, [cells, prior])
    except KeyboardInterrupt as interruption:
        if checkpoint.exists():
            interruption.add_note(f"Add --resume to the same command to go on from {checkpoint}.")
        raise
    if config.fit.trainer != "none":
        for path in (
            checkpoint,
            *checkpoint.parent.glob(f"{glob.escape(checkpoint.stem)}.[0-9]*.h5ad"),
        ):  # of each arm
            if path.exists() and read_record(path).get("kind") == "checkpoint":
                path.unlink()
    return output

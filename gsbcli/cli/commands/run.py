from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import Flag, OutputFolder, command
from gsbcli.cli.commands.validate import CLONE_KEY
from gsbcli.cli.flags.arms import BASELINE, CONDITION
from gsbcli.cli.flags.fates import FATE_FLAGS
from gsbcli.cli.flags.inputs import PREPROCESS_FLAGS
from gsbcli.cli.flags.model import HOLD_OUT, MOMENTS_FLAGS, PRIOR_FLAGS, TRAINER_FLAGS

if TYPE_CHECKING:
    from gsbcli.config.schema import Config

NO_VALIDATION = Flag(
    "--no-validation", "run.validation", bool, "Skip leaving out times.", parse=lambda _: False
)
VERBOSE = Flag("--verbose", "run.verbose", bool, "Show every step's notes and tables.")
BASIS = Flag(
    "--basis", "report.basis", str, "The map to draw on, such as umap.  [default: the cells' own]", "NAME"
)


@command(
    *PREPROCESS_FLAGS,
    *PRIOR_FLAGS,
    *TRAINER_FLAGS,
    HOLD_OUT,
    *MOMENTS_FLAGS,
    *FATE_FLAGS,
    CLONE_KEY,
    NO_VALIDATION,
    BASIS,
    CONDITION,
    BASELINE,
    VERBOSE,
)
def run(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="As for `gsb preprocess`.")],
    output: OutputFolder,
    config: "Config",
    config_file: Path | None = None,
) -> Path:
    """The whole chain, from counts to the report. Steps that are already done are skipped."""
    from gsbcli.cli.chain import run_chain
    from gsbcli.files import check_output_folder, new_folders

    check_output_folder(output)
    with new_folders(output):
        run_chain(inputs, output, config, config_file)
    return output

"""The two commands that run the whole chain of the others."""

from pathlib import Path
from typing import Annotated

import typer

from gsbcli.cli.command import Config, Flag, OutputFolder, command
from gsbcli.cli.commands.drivers import DRIVER_FLAGS
from gsbcli.cli.commands.evaluation import CLONE_KEY
from gsbcli.cli.commands.simulate import SIZE_FLAGS, Dataset, simulate
from gsbcli.cli.flags.inputs import PREPROCESS_FLAGS
from gsbcli.cli.flags.model import (
    BASELINE,
    BASIS,
    CONDITION,
    FATE_FLAGS,
    HOLD_OUT,
    MOMENTS_FLAGS,
    PRIOR_FLAGS,
    TRAINER_FLAGS,
)

NO_VALIDATION = Flag(
    "--no-validation", "run.validation", bool, "Skip leaving out times.", parse=lambda _: False
)
VERBOSE = Flag("--verbose", "run.verbose", bool, "Show every step's notes and tables.")


@command(
    *PREPROCESS_FLAGS,
    *PRIOR_FLAGS,
    *TRAINER_FLAGS,
    HOLD_OUT,
    *MOMENTS_FLAGS,
    *FATE_FLAGS,
    *DRIVER_FLAGS,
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
    config: Config,
    config_file: Path | None = None,
) -> Path:
    """The whole chain, from counts to the report. Steps that are already done are skipped."""
    from gsbcli.cli.chain import run_chain
    from gsbcli.files import check_output_folder, new_folders, sole_use_of

    check_output_folder(output)
    with new_folders(output), sole_use_of(output):
        run_chain(inputs, output, config, config_file)
    return output


@command(*SIZE_FLAGS, *PRIOR_FLAGS, *TRAINER_FLAGS, NO_VALIDATION, VERBOSE)
def demo(output: OutputFolder, config: Config, config_file: Path | None = None) -> Path:
    """Simulate a branching time course, and run the whole chain on it."""
    from gsbcli.cli.chain import run_chain
    from gsbcli.cli.console import briefly
    from gsbcli.cli.manifest import Manifest
    from gsbcli.config.loading import load_config
    from gsbcli.files import check_output_folder, new_folders, sole_use_of

    check_output_folder(output)
    counts = output / "counts.h5ad"
    config = load_config(config, {"data.time_key": "day", "data.label_key": "cell_type"})
    with new_folders(output), sole_use_of(output):
        manifest = Manifest(output, config, [config_file])
        with briefly(not config.run.verbose):
            manifest.do(
                "simulate", [counts], [], ["simulate"], lambda: simulate(Dataset.branching, counts, config)
            )
        run_chain([counts], output, config, config_file)
    return output

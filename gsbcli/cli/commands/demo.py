from pathlib import Path
from typing import TYPE_CHECKING

from gsbcli.cli.command import OutputFolder, command
from gsbcli.cli.commands.run import NO_VALIDATION, VERBOSE
from gsbcli.cli.commands.simulate import SIZE_FLAGS, Dataset, simulate
from gsbcli.cli.flags.model import PRIOR_FLAGS, TRAINER_FLAGS

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(*SIZE_FLAGS, *PRIOR_FLAGS, *TRAINER_FLAGS, NO_VALIDATION, VERBOSE)
def demo(output: OutputFolder, config: "Config", config_file: Path | None = None) -> Path:
    """Simulate a branching time course, and run the whole chain on it."""
    from gsbcli.cli.chain import run_chain
    from gsbcli.cli.console import briefly
    from gsbcli.cli.manifest import Manifest
    from gsbcli.config.loading import load_config
    from gsbcli.files import check_output_folder, new_folders

    check_output_folder(output)
    counts = output / "counts.h5ad"
    config = load_config(config, {"data.time_key": "day", "data.label_key": "cell_type"})
    with new_folders(output):
        manifest = Manifest(output, config, [config_file])
        with briefly(not config.run.verbose):
            manifest.do(
                "simulate", [counts], [], ["simulate"], lambda: simulate(Dataset.branching, counts, config)
            )
        run_chain([counts], output, config, config_file)
    return output

from pathlib import Path
from typing import TYPE_CHECKING

import gsbcli
from gsbcli.cli.command import Flag, Output, command
from gsbcli.cli.flags.model import ModelFile, start_flags

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(
    Flag("--from", "fates.from", str, "The time to start at, or all.  [default: the first]", "T"),
    Flag(
        "--to",
        "fates.to",
        float,
        "The time to end at; an earlier one gives origins.  [default: the last]",
        "T",
    ),
    *start_flags("fates", "100, fewer for many cells"),
    Flag("--sensitivity", "fates.sensitivity", bool, "Fit again at a fifth and five times the noise."),
)
def fates(model: ModelFile, output: Output, config: "Config") -> Path:
    """Each cell's probability of ending in each label, and the transitions of each interval."""
    from gsbcli.cli.summaries.fates import show_fates
    from gsbcli.data import keys
    from gsbcli.files import all_or_none, check_output
    from gsbcli.io.artifacts.csv_files import sibling_path, write_csv
    from gsbcli.io.artifacts.h5ad import read_h5ad, write_h5ad

    table = sibling_path(output, "transitions")
    for path in (output, table):
        check_output(path, [model])
    result = gsbcli.fates(read_h5ad(model, ("model",)), config=config)
    show_fates(result)
    with all_or_none():
        write_csv(result.uns[keys.TRANSITIONS], table)
        write_h5ad(result, output, [model])
    return output

from pathlib import Path
from typing import TYPE_CHECKING

from gsbcli.cli.command import Flag, Output, command
from gsbcli.cli.model_flags import ModelFile, start_flags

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
    from gsbcli import api
    from gsbcli.io import keys
    from gsbcli.io.csv_files import beside, write_csv
    from gsbcli.io.files import all_or_none, check_output
    from gsbcli.io.h5ad import read_h5ad, write_h5ad

    table = beside(output, "transitions")
    for path in (output, table):
        check_output(path, [model])
    result = api.fates(read_h5ad(model, ("model",)), config=config)
    with all_or_none():
        write_csv(result.uns[keys.TRANSITIONS], table)
        write_h5ad(result, output, [model])
    return output

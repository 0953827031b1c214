from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import Flag, Output, command
from gsbcli.cli.model_flags import Data
from gsbcli.errors import UsageError

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(
    Flag(
        "--trend-genes",
        "drivers.trend_genes",
        int,
        "Trends of each fate's top genes only.  [default: all]",
        "N",
    )
)
def drivers(
    fates: Annotated[Path, typer.Argument(metavar="FATES", help="From `gsb fates`.")],
    output: Output,
    config: "Config",
    data: Data = None,
) -> Path:
    """Rank genes by their association with each fate, and give their trends over time."""
    from gsbcli.analysis.drivers import find_drivers
    from gsbcli.io.cells import read_cells
    from gsbcli.io.csv_files import beside, write_csv
    from gsbcli.io.files import all_or_none, check_output
    from gsbcli.io.h5ad import read_h5ad
    from gsbcli.io.provenance import cells_behind

    probabilities, trends = read_h5ad(fates, ("fates",)), beside(output, "trends")
    data = data or cells_behind(fates)
    if data is None:
        raise UsageError(
            f"Drivers need the expression of the cells behind {fates}, which have moved. Give --data."
        )
    for path in (output, trends):
        check_output(path, [fates, data])
    found = find_drivers(probabilities, read_cells(data, config, expression=True), config)
    with all_or_none():
        write_csv(found.trends, trends)
        write_csv(found.ranking, output)
    return output

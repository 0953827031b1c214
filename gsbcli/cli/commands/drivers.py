from pathlib import Path
from typing import Annotated

import typer

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, command
from gsbcli.cli.flags.model import CONDITION, Data
from gsbcli.errors import UsageError


@command(
    Flag(
        "--trend-genes",
        "drivers.trend_genes",
        int,
        "Trends of each fate's top genes only.  [default: all]",
        "N",
    ),
    CONDITION,
)
def drivers(
    fates: Annotated[Path, typer.Argument(metavar="FATES", help="From `gsb fates`.")],
    output: Output,
    config: Config,
    data: Data = None,
) -> Path:
    """Rank genes by their association with each fate, and give their trends over time."""
    from gsbcli.analysis.fates.expression import open_cells
    from gsbcli.cli.summaries import arms_in, show_arms, show_drivers
    from gsbcli.files import all_or_none, check_output
    from gsbcli.io.artifacts.h5ad import read_h5ad
    from gsbcli.io.artifacts.provenance import find_source_cells
    from gsbcli.io.artifacts.text_files import sibling_path, write_csv

    probabilities, trends = read_h5ad(fates, ("fates",)), sibling_path(output, "trends")
    data = data or find_source_cells(fates)
    if data is None:
        raise UsageError(
            f"Drivers need the expression of the cells behind {fates}, which have moved or changed. "
            "Give --data."
        )
    for path in (output, trends):
        check_output(path, [fates, data])
    with open_cells(data, config.data) as cells:
        ranking = gsbcli.drivers(probabilities, cells, config=config)
        over_time = gsbcli.driver_trends(probabilities, cells, ranking, config=config)
    show_arms(arms_in(ranking), show_drivers)
    with all_or_none():
        write_csv(over_time, trends)
        write_csv(ranking, output)
    return output

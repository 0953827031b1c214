from pathlib import Path
from typing import Annotated

import typer

from gsbcli.cli.command import Config, Flag, Output, command
from gsbcli.cli.flags.model import CONDITION, Data

DRIVER_FLAGS = (
    Flag("--fate", "drivers.fate", list[str], "Rank genes for this fate only; repeat for more.", "LABEL"),
    Flag(
        "--versus",
        "drivers.versus",
        list[str],
        "Set it against this sister, in cells bound for either.",
        "LABEL",
    ),
    Flag("--at", "drivers.at", float, "Rank genes in the cells of this time alone.", "T"),
    Flag("--gene-list", "drivers.gene_list", str, "Rank only these genes, one name a line.", "FILE"),
)


@command(
    *DRIVER_FLAGS,
    Flag(
        "--trend-genes",
        "drivers.trend_genes",
        int,
        "Trends of each fate's top genes only.  [default: all, or 500 beyond 200,000 rows]",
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
    """Rank genes by their association with each fate, and give their onsets and trends."""
    from gsbcli.analysis.genes.expression import open_cells
    from gsbcli.api.drivers import drivers_with_trends
    from gsbcli.cli.sources import cells_behind
    from gsbcli.cli.summaries import arms_in, show_arms, show_drivers
    from gsbcli.files import all_or_none, check_output
    from gsbcli.io.artifacts.h5ad import read_h5ad
    from gsbcli.io.artifacts.text_files import sibling_path, write_csv

    probabilities, trends = read_h5ad(fates, ("fates",)), sibling_path(output, "trends")
    data = data or cells_behind(fates)
    for path in (output, trends):
        check_output(path, [fates, data, *config.gene_lists()])
    with open_cells(data, config.data) as cells:
        ranking, over_time = drivers_with_trends(probabilities, cells, config)
    show_arms(arms_in(ranking), show_drivers)
    with all_or_none():
        write_csv(over_time, trends)
        write_csv(ranking, output)
    return output

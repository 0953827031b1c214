from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, all_commas, command
from gsbcli.cli.flags.inputs import LABEL_KEY, TIME_FLAGS
from gsbcli.cli.flags.model import ARM_FLAGS, Data
from gsbcli.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd

BY = Flag(
    "--by",
    "trends.by",
    str,
    "The groups of cells in trends.  [default: the first that the file allows]",
    "fate|label|condition|all",
)


@command(
    Flag("--genes", "trends.genes", list[str], "The genes to follow.  [default: all]", "A,B", all_commas),
    Flag("--gene-list", "trends.gene_list", str, "Follow these genes, one name a line.", "FILE"),
    BY,
    *TIME_FLAGS,
    LABEL_KEY,
    *ARM_FLAGS,
)
def trends(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Fates, or any .h5ad with genes and times.")],
    output: Output,
    config: Config,
    data: Data = None,
    drivers: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Follow each fate's five top genes in this ranking.")
    ] = None,
) -> Path:
    """Genes' measured expression over time, with 95% bands: by fate, label or condition, or for all cells."""
    from gsbcli.files import check_input, check_output
    from gsbcli.io.artifacts.text_files import write_csv
    from gsbcli.log import logger

    check_input(file)
    check_output(output, [file, data or measured_file(file), drivers, *config.gene_lists()])
    table = measure_trends(file, config, data, drivers)
    logger.info(f"Followed {table['gene'].nunique():,} genes over {table['time'].nunique()} times.")
    write_csv(table, output)
    return output


def measured_file(file: Path) -> Path:
    from gsbcli.cli.sources import cells_behind
    from gsbcli.io.artifacts.kinds import read_record

    return cells_behind(file) if read_record(file).get("kind") in ("fates", "model") else file


def measure_trends(
    file: Path, config: Config, data: Path | None, drivers: Path | None = None
) -> "pd.DataFrame":
    from gsbcli.analysis.genes.expression import open_cells
    from gsbcli.api.trends import TOP_DRIVERS
    from gsbcli.io.artifacts.h5ad import read_h5ad
    from gsbcli.io.artifacts.kinds import read_record
    from gsbcli.pl.tables import read_table

    kind = read_record(file).get("kind")
    if data and kind not in ("fates", "model"):
        raise UsageError(f"{file} is taken as the cells themselves, so leave out --data.")
    fates = read_h5ad(file, ("fates",)) if kind == "fates" else None
    top = drivers and read_table(
        drivers, ("gene", "rank"), "drivers", lambda rows: rows["rank"] <= TOP_DRIVERS
    )
    with open_cells(data or measured_file(file), config.data) as cells:
        return gsbcli.trends(cells, fates=fates, drivers=top, config=config)

from contextlib import nullcontext
from pathlib import Path

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, command
from gsbcli.cli.flags.inputs import CONDITION_KEY, REPLICATE_KEY, SHARED_START
from gsbcli.cli.flags.model import (
    BASELINE,
    CELLS_FLAGS,
    FATE_NOISE,
    LINEAGE,
    PROPORTIONS,
    TERMINAL,
    Data,
    ModelOrCells,
)


@command(
    BASELINE,
    Flag("--to", "compare.to", float, "When fates are compared.  [default: the last time of both arms]", "T"),
    *CELLS_FLAGS,
    CONDITION_KEY,
    REPLICATE_KEY,
    SHARED_START,
    FATE_NOISE,
    TERMINAL,
    LINEAGE,
    PROPORTIONS,
)
def compare(model: ModelOrCells, output: Output, config: Config, data: Data = None) -> Path:
    """What differs between conditions: the shares of fates, when the arms part, and each label's genes."""
    from gsbcli.analysis.genes.expression import open_cells
    from gsbcli.cli.sources import read_model_or_cells, source_cells
    from gsbcli.cli.summaries import show_comparison
    from gsbcli.files import all_or_none, check_output
    from gsbcli.io.artifacts.text_files import write_csv
    from gsbcli.log import warn

    fitted, data = read_model_or_cells(model, config), data or source_cells(model)
    for path in comparison_files(output):
        check_output(path, [model, data])
    with open_cells(data, config.data) if data else nullcontext() as cells:
        result = gsbcli.compare(fitted, cells, config=config)
    if data is None:
        warn(f"The cells behind {model} have moved or changed, so no genes are compared. Give --data.")
    show_comparison(result)
    with all_or_none():
        for table, path in zip(result.tables.values(), comparison_files(output), strict=True):
            write_csv(table, path)
    return output


def comparison_files(output: Path) -> list[Path]:
    from gsbcli.io.artifacts.text_files import sibling_path

    return [output, *(sibling_path(output, part) for part in ("distances", "genes", "genes_by_label"))]

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gsbcli
from gsbcli.cli.command import Config, Output, command
from gsbcli.cli.flags.model import ARM_FLAGS, CELLS_FLAGS, LINEAGE, TERMINAL, ModelOrCells

_MOST_CHANGES = 8


@command(TERMINAL, LINEAGE, *CELLS_FLAGS, *(flag for flag in ARM_FLAGS if flag.key != "data.replicate_key"))
def lineage(model: ModelOrCells, output: Output, config: Config) -> Path:
    """Which label turns into which, and when. Edit the file, and give it to other commands as --lineage."""
    from gsbcli.cli.sources import read_model_or_cells
    from gsbcli.files import check_output

    check_output(output, [model])
    graph = gsbcli.lineage(read_model_or_cells(model, config), config=config)
    _show(graph)
    gsbcli.save(graph, output, inputs=[model])
    return output


def _show(graph: Mapping[str, Any]) -> None:
    from gsbcli.cli.console import show_table
    from gsbcli.errors import listing
    from gsbcli.log import logger

    columns = ("from", "to", "support", "start", "end")
    if graph["edges"]:
        show_table("Conversions:", columns, [[edge.get(key) for key in columns] for edge in graph["edges"]])
    else:
        logger.info("No label turns into another.")
    logger.info(f"Terminal: {listing(graph['terminal'], 30)}.")
    if graph["no_sampled_ancestor"]:
        logger.info(f"No sampled ancestor: {listing(graph['no_sampled_ancestor'], 30)}.")
    columns = ("label", "start", "end", "factor", "likely")
    changes = sorted(graph["unexplained"], key=lambda one: -abs(one["observed"] - one["expected"]))
    if changes:
        rows = [[one[key] for key in columns] for one in changes[:_MOST_CHANGES]]
        show_table("The largest changes in a share that no conversion explains:", columns, rows)

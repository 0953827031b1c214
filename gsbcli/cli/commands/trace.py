"""The ancestors and descendants of chosen cells."""

from pathlib import Path

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, command
from gsbcli.cli.flags.inputs import CONDITION_KEY, SHARED_START
from gsbcli.cli.flags.model import (
    CELLS_FLAGS,
    CONDITION,
    FATE_FLAGS,
    METHOD,
    MOMENTS_FLAGS,
    ModelOrCells,
    start_flags,
)


@command(
    Flag("--from", "trace.from", float, "The time of the cells to trace.  [default: the first]", "T"),
    *(flag for flag in start_flags("trace", "") if flag.name != "--samples"),
    *(flag for flag in FATE_FLAGS if flag is not METHOD),
    *CELLS_FLAGS,
    CONDITION_KEY,
    SHARED_START,
    CONDITION,
    *(flag for flag in MOMENTS_FLAGS if flag.key.startswith("growth.")),
)
def trace(model: ModelOrCells, output: Output, config: Config) -> Path:
    """Where some cells came from and what they become, as a weight on every observed cell."""
    from gsbcli.cli.sources import read_model_or_cells
    from gsbcli.cli.summaries import arms_in, show_arms, show_trace
    from gsbcli.data import keys
    from gsbcli.files import check_output

    check_output(output, [model])
    traced = gsbcli.trace(read_model_or_cells(model, config), config=config)
    show_arms(arms_in(traced.obs.rename(columns={keys.CONDITION: "condition"})), show_trace)
    gsbcli.save(traced, output, inputs=[model])
    return output

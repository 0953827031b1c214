from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import gsbcli
from gsbcli.cli.command import Flag, Output, command, pairs
from gsbcli.cli.flags.model import (
    CONDITION,
    FATE_CLONE_KEY,
    FATE_FLAGS,
    SAMPLES,
    Data,
    ModelOrCells,
    start_flags,
)

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(
    Flag("--set", "perturb.set", list[str], "Set a gene to a z-score; repeat for more.", "GENE=Z", pairs),
    Flag("--from", "perturb.from", float, "The time to start at.  [default: the first]", "T"),
    Flag("--to", "perturb.to", float, "The time to end at.  [default: the last]", "T"),
    *FATE_FLAGS,
    FATE_CLONE_KEY,
    *start_flags("perturb", SAMPLES),
    CONDITION,
)
def perturb(model: ModelOrCells, output: Output, config: "Config", data: Data = None) -> Path:
    """The model's change in fate shares when genes are set. Extrapolation, not causal evidence."""
    from gsbcli.analysis.fates.expression import open_cells
    from gsbcli.cli.sources import read_model_or_cells, source_cells
    from gsbcli.cli.summaries import arms_in, show_arms, show_perturbation
    from gsbcli.files import check_output

    fitted, data = read_model_or_cells(model, config), data or source_cells(model)
    check_output(output, [model, data])
    with open_cells(data, config.data) if data else nullcontext() as cells:
        effects = gsbcli.perturb(fitted, data=cells, config=config)
    show_arms(arms_in(effects), show_perturbation)
    gsbcli.save(effects, output)
    return output

from pathlib import Path
from typing import TYPE_CHECKING, Any

import gsbcli
from gsbcli.cli.command import Flag, Output, command, commas
from gsbcli.cli.flags.model import (
    ARM_FLAGS,
    CELLS_FLAGS,
    EVALUATE_FLAGS,
    METHOD,
    MOMENTS_FLAGS,
    PRIOR_FLAGS,
    PROPORTIONS,
    TERMINAL,
    TRAINER_FLAGS,
    Cells,
)

if TYPE_CHECKING:
    from gsbcli.config.schema import Config

CLONE_KEY = Flag(
    "--clone-key", "validate.clone_key", str, "Clone barcodes: an obs column or an obsm matrix.", "KEY"
)


@command(
    Flag("--seeds", "validate.seeds", int, "How many seeds, counting up from --seed.  [default: 3]", "N"),
    Flag(
        "--noises",
        "validate.noises",
        str,
        "Noise levels to compare.  [with clones: 0.1 to 10]",
        "X,X,...",
        commas,
    ),
    Flag(
        "--times", "validate.times", str, "Times to leave out.  [default: each inner one]", "T,T,...", commas
    ),
    CLONE_KEY,
    METHOD,
    TERMINAL,
    PROPORTIONS,
    *PRIOR_FLAGS,
    *TRAINER_FLAGS,
    *EVALUATE_FLAGS,
    *CELLS_FLAGS,
    *ARM_FLAGS,
    *MOMENTS_FLAGS,
)
def validate(cells: Cells, output: Output, config: "Config") -> Path:
    """How far to trust a model: leave out each inner time, and score fates against clones."""
    from gsbcli.cli.summaries import arms_in, show_arms, show_clones, show_validation
    from gsbcli.files import check_output
    from gsbcli.io.cells import read_cells

    check_output(output, [cells])
    result = gsbcli.validate(read_cells(cells, config.data, bool(config.growth.gene_sets)), config=config)

    def show(arm: dict[str, Any]) -> None:
        show_validation(arm)
        if "clones" in arm:
            show_clones(arm["clones"])

    show_arms(arms_in(result), show)
    gsbcli.save(result, output, inputs=[cells])
    return output

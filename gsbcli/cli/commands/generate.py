from pathlib import Path
from typing import TYPE_CHECKING

import gsbcli
from gsbcli.cli.command import Flag, Output, command
from gsbcli.cli.flags.model import CONDITION, ModelFile

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(
    Flag("--samples", "generate.samples", int, "Cells to draw.  [default: 1000]", "N"),
    Flag("--genes", "generate.genes", bool, "Also decode to expression, in X."),
    CONDITION,
)
def generate(model: ModelFile, output: Output, config: "Config") -> Path:
    """Draw new cells from a model that was fitted --from-noise."""
    from gsbcli.files import check_output
    from gsbcli.io.artifacts.h5ad import read_h5ad

    check_output(output, [model])
    gsbcli.save(gsbcli.generate(read_h5ad(model, ("model",)), config=config), output, inputs=[model])
    return output

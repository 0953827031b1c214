from pathlib import Path
from typing import TYPE_CHECKING

from gsbcli.cli.command import Flag, Output, command
from gsbcli.cli.model_flags import ModelFile

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(
    Flag("--samples", "generate.samples", int, "Cells to draw.  [default: 1000]", "N"),
    Flag("--genes", "generate.genes", bool, "Also decode to expression, in X."),
)
def generate(model: ModelFile, output: Output, config: "Config") -> Path:
    """Draw new cells from a model that was fitted --from-noise."""
    from gsbcli.analysis.generation import generate_cells
    from gsbcli.io.files import check_output
    from gsbcli.io.h5ad import read_h5ad, write_h5ad
    from gsbcli.model.fitted import Model

    check_output(output, [model])
    write_h5ad(generate_cells(Model.from_adata(read_h5ad(model, ("model",))), config), output, [model])
    return output

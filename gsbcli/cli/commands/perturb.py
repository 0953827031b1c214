from pathlib import Path
from typing import TYPE_CHECKING

import gsbcli
from gsbcli.cli.command import Flag, Output, command, pairs
from gsbcli.cli.flags.model import Data, ModelFile, start_flags

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(
    Flag("--set", "perturb.set", list[str], "Set a gene to a z-score; repeat for more.", "GENE=Z", pairs),
    Flag("--from", "perturb.from", float, "The time to start at.  [default: the first]", "T"),
    Flag("--to", "perturb.to", float, "The time to end at.  [default: the last]", "T"),
    *start_flags("perturb", "100, fewer for many cells"),
)
def perturb(model: ModelFile, output: Output, config: "Config", data: Data = None) -> Path:
    """The model's change in fate shares when genes are set. Extrapolation, not causal evidence."""
    from gsbcli.cli.summaries.fates import show_perturbation
    from gsbcli.files import check_output
    from gsbcli.io.artifacts.h5ad import read_h5ad
    from gsbcli.io.cells import read_cells
    from gsbcli.io.provenance import find_source_cells

    fitted = read_h5ad(model, ("model",))
    data = data or find_source_cells(model)
    check_output(output, [model, data])
    cells = read_cells(data, config.data, expression=True) if data else None
    effects = gsbcli.perturb(fitted, data=cells, config=config)
    show_perturbation(effects)
    gsbcli.save(effects, output)
    return output

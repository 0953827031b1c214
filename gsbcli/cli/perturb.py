from pathlib import Path
from typing import TYPE_CHECKING

from gsbcli.cli.command import Flag, Output, command, pairs
from gsbcli.cli.model_flags import Data, ModelFile, start_flags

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
    from gsbcli.analysis.perturbation import perturb_genes
    from gsbcli.io.cells import read_cells
    from gsbcli.io.csv_files import write_csv
    from gsbcli.io.files import check_output
    from gsbcli.io.h5ad import read_h5ad
    from gsbcli.io.provenance import cells_behind
    from gsbcli.model.fitted import Model

    fitted = Model.from_adata(read_h5ad(model, ("model",)))
    data = data or cells_behind(model)
    check_output(output, [model, data])
    write_csv(
        perturb_genes(fitted, read_cells(data, config, expression=True) if data else None, config), output
    )
    return output

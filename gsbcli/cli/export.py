from pathlib import Path
from typing import TYPE_CHECKING

from gsbcli.cli.command import Flag, OutputFolder, command
from gsbcli.cli.model_flags import Data, ModelFile
from gsbcli.errors import UsageError

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(Flag("--max-cells", "export.max_cells", int, "Most cells of a snapshot.  [default: 20000]", "N"))
def export(model: ModelFile, output: OutputFolder, config: "Config", data: Data = None) -> Path:
    """Couplings for CellRank, and the drift as velocities for scVelo."""
    from gsbcli import console
    from gsbcli.analysis.export import cells_with_velocity, couplings, exported_model
    from gsbcli.io.cells import read_cells
    from gsbcli.io.files import all_or_none, check_output, check_output_folder, new_folders
    from gsbcli.io.h5ad import read_h5ad, read_record, write_h5ad
    from gsbcli.io.provenance import cells_behind
    from gsbcli.model.fitted import Model

    check_output_folder(output)
    earlier = set(output.glob("*h5ad"))
    if others := sorted(path.name for path in earlier if read_record(path).get("kind") != "coupling"):
        raise UsageError(
            f"CellRank reads every .h5ad in {output} as a coupling, and {others[0]} is none. "
            "Give a new folder."
        )
    fitted = exported_model(Model.from_adata(read_h5ad(model, ("model",))), config)
    data, cells = data or cells_behind(model), output / "cells" / "cells.h5ad"
    if data is None:
        console.warn(
            f"The cells behind {model} have moved, so the export has no expression and no other embedding. "
            "Give --data to include them."
        )
    with new_folders(output, cells.parent), all_or_none():
        check_output(cells, [model, data])
        source = read_cells(data, config, expression=True) if data else None
        write_h5ad(cells_with_velocity(fitted, source, config), cells, [model, data])
        for name, coupling in couplings(fitted, config):
            write_h5ad(coupling, output / name, [model])
            earlier.discard(output / name)
    for path in earlier:  # intervals of an earlier export, which CellRank would mix with these
        path.unlink()
    return output

from pathlib import Path

import gsbcli
from gsbcli.cli.command import Config, Flag, OutputFolder, command
from gsbcli.cli.flags.model import CONDITION, FATE_FLAGS, Data, ModelFile
from gsbcli.errors import UsageError


@command(
    Flag("--max-cells", "export.max_cells", int, "Most cells of a snapshot.  [default: 20000]", "N"),
    *FATE_FLAGS,
    CONDITION,
)
def export(model: ModelFile, output: OutputFolder, config: Config, data: Data = None) -> Path:
    """Couplings for CellRank, and the drift as velocities for scVelo."""
    import numpy as np

    from gsbcli.files import all_or_none, check_output, check_output_folder, new_folders
    from gsbcli.io.artifacts.h5ad import read_h5ad, write_h5ad
    from gsbcli.io.artifacts.kinds import read_record
    from gsbcli.io.artifacts.provenance import find_source_cells
    from gsbcli.io.cells import read_cells
    from gsbcli.log import warn

    check_output_folder(output)
    earlier = set(output.glob("*h5ad"))
    if others := sorted(path.name for path in earlier if read_record(path).get("kind") != "coupling"):
        raise UsageError(
            f"CellRank reads every .h5ad in {output} as a coupling, and {others[0]} is none. "
            "Give a new folder."
        )
    for path in earlier:
        check_output(path)
    fitted = read_h5ad(model, ("model",))
    data, cells = data or find_source_cells(model), output / "cells" / "cells.h5ad"
    if data is None:
        warn(
            f"The cells behind {model} have moved or changed, so the export has no expression and no other "
            "embedding. Give --data to include them."
        )
    with new_folders(output, cells.parent), all_or_none():
        check_output(cells, [model, data])
        source = read_cells(data, config.data, expression=True) if data else None
        exported = gsbcli.export(fitted, source, config=config)
        write_h5ad(exported.cells, cells, [model, data])
        for times, coupling in exported.couplings.items():
            name = f"coupling_{'_'.join(np.format_float_positional(time, trim='-') for time in times)}.h5ad"
            write_h5ad(coupling, output / name, [model])
            earlier.discard(output / name)
    for path in earlier:  # intervals of an earlier export, which CellRank would mix with these
        path.unlink()
    return output

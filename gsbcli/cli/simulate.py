from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import Flag, Output, command

if TYPE_CHECKING:
    from gsbcli.config.schema import Config

SIZE_FLAGS = (
    Flag("--n-cells", "simulate.n_cells", int, "Cells over all times.  [default: 3000; moons 10000]"),
    Flag("--n-genes", "simulate.n_genes", int, "Genes of the branching data.  [default: 600]"),
)


class Dataset(StrEnum):
    branching = "branching"
    moons = "moons"


@command(*SIZE_FLAGS)
def simulate(dataset: Annotated[Dataset, typer.Argument()], output: Output, config: "Config") -> Path:
    """Make a synthetic time course: branching counts, or the paper's spiral and moons."""
    from gsbcli.io.files import check_output
    from gsbcli.io.h5ad import write_h5ad
    from gsbcli.simulation.datasets import simulate_dataset

    check_output(output)
    write_h5ad(simulate_dataset(dataset, config), output)
    return output

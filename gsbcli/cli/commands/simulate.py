from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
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
    from gsbcli.files import check_output
    from gsbcli.log import warn

    check_output(output)
    asked = config.simulate.model_dump(exclude_none=True)
    if dataset is Dataset.moons and asked.pop("n_genes", None):
        warn("The moons are points in a plane and have no genes, so n_genes is not used.")
    gsbcli.save(getattr(gsbcli.datasets, dataset)(**asked, seed=config.seed), output)
    return output

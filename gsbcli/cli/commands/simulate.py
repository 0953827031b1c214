from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, command, commas

SIZE_FLAGS = (
    Flag("--n-cells", "simulate.n_cells", int, "Cells over all times.  [default: 3000; moons 10000]"),
    Flag("--n-genes", "simulate.n_genes", int, "Genes of the branching data.  [default: 600]"),
)
_DESIGN_FLAGS = (
    Flag(
        "--conditions",
        "simulate.conditions",
        str,
        "Arms of the experiment: how many, or their names. The first is the control.",
        "N|A,B,...",
        lambda text: int(text) if text.isdecimal() else commas(text),
    ),
    Flag(
        "--fate-shift",
        "simulate.fate_shift",
        float,
        "Added to the neurons' share of 0.45 in each arm after the first.  [default: 0.25]",
        "SHARE",
    ),
    Flag("--replicates", "simulate.replicates", int, "Replicates of each arm, which differ a little.", "N"),
    Flag("--batches", "simulate.batches", int, "Batches, each with its own bias in every gene.", "N"),
    Flag("--cascade", "simulate.cascade", bool, "Turn each driver on at a day of its own."),
)


class Dataset(StrEnum):
    branching = "branching"
    moons = "moons"


@command(*SIZE_FLAGS, *_DESIGN_FLAGS)
def simulate(dataset: Annotated[Dataset, typer.Argument()], output: Output, config: Config) -> Path:
    """Make a synthetic time course: branching counts, or the paper's spiral and moons."""
    from gsbcli.files import check_output
    from gsbcli.log import warn

    check_output(output)
    asked = {name: getattr(config.simulate, name) for name in config.simulate.model_dump(exclude_none=True)}
    if dataset is Dataset.moons:
        for name in sorted(asked.keys() - {"n_cells"}):
            warn(f"The moons are plain points in a plane, so `{name}=` is not used.")
            del asked[name]
    gsbcli.save(getattr(gsbcli.datasets, dataset)(**asked, seed=config.seed), output)
    return output

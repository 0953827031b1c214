"""The simulated data sets by name."""

import anndata as ad

from gsbcli import console
from gsbcli.config.schema import Config
from gsbcli.io.h5ad import set_record
from gsbcli.io.record import make_record
from gsbcli.simulation.branching import simulate_branching
from gsbcli.simulation.moons import simulate_moons


def simulate_dataset(name: str, config: Config) -> ad.AnnData:
    size = config.simulate
    if name == "moons":
        if size.n_genes:
            console.warn("The moons are points in a plane and have no genes, so n_genes is not used.")
        adata = simulate_moons(size.n_cells or 10_000, config.seed)
    else:
        adata = simulate_branching(size.n_cells or 3000, size.n_genes or 600, config.seed)
    set_record(adata, make_record("simulation", config, ["simulate"], dataset=str(name)))
    return adata

"""Synthetic time courses whose answers are known."""

from anndata import AnnData

from gsbcli.config.inputs import SimulateSettings
from gsbcli.config.loading import load_config
from gsbcli.datasets.branching_counts import simulate_branching
from gsbcli.datasets.spiral_to_moons import simulate_moons
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.record import make_record

__all__ = ["branching", "moons"]


def branching(n_cells: int = 3000, n_genes: int = 600, *, seed: int = 0) -> AnnData:
    """Simulate raw counts of progenitors that differentiate into three branches.

    Parameters
    ----------
    n_cells
        Cells over all of the days 0, 1, 2, 4 and 7 (default: 3000).
    n_genes
        Genes, among them each branch's drivers and some mitochondrial ones (default: 600).
    seed
        Seed of the random numbers (default: 0).

    Returns
    -------
    AnnData
        Counts in `X`, with `obs["day"]` and `obs["cell_type"]`. The true answers are in `obsm["true_fates"]`,
        `var["true_driver"]`, `obs["true_committed"]` and `obs["true_poor"]`.

    Examples
    --------
    >>> gsbcli.datasets.branching(n_cells=300, n_genes=100).shape
    (300, 100)
    """
    size = _checked(seed, n_cells=n_cells, n_genes=n_genes)
    return _recorded(simulate_branching(n_cells, n_genes, seed), "branching", size, seed)


def moons(n_cells: int = 10_000, *, seed: int = 0) -> AnnData:
    """Simulate the paper's toy problem: a spiral at time 0, and two moons at time 1.

    Parameters
    ----------
    n_cells
        Points over both times (default: 10000).
    seed
        Seed of the random numbers (default: 0).

    Returns
    -------
    AnnData
        Points in `obsm["X_pca"]` and their times in `obs["gsb_time"]`. There are no genes.

    Examples
    --------
    >>> gsbcli.datasets.moons(n_cells=200).obsm["X_pca"].shape
    (200, 2)
    """
    size = _checked(seed, n_cells=n_cells)
    return _recorded(simulate_moons(n_cells, seed), "moons", size, seed)


def _checked(seed: int, **arguments: object) -> SimulateSettings:
    given = {f"simulate.{name}": value for name, value in arguments.items()} | {"seed": seed}
    return load_config(None, given, {key: f"`{key.rpartition('.')[2]}=`" for key in given}).simulate


def _recorded(adata: AnnData, name: str, settings: SimulateSettings, seed: int) -> AnnData:
    set_record(adata, make_record("simulation", seed, {"simulate": settings}, dataset=name))
    return adata

"""Synthetic time courses whose answers are known."""

from collections.abc import Sequence

from anndata import AnnData

from gsbcli.config.inputs import SimulateSettings
from gsbcli.config.loading import load_config
from gsbcli.datasets.branching_counts import simulate_branching
from gsbcli.datasets.design import Design
from gsbcli.datasets.spiral_to_moons import simulate_moons
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.record import make_record

__all__ = ["branching", "moons"]


def branching(
    n_cells: int = 3000,
    n_genes: int = 600,
    *,
    conditions: int | Sequence[str] | None = None,
    fate_shift: float | None = None,
    replicates: int | None = None,
    batches: int | None = None,
    cascade: bool | None = None,
    seed: int = 0,
) -> AnnData:
    """Simulate raw counts of progenitors that differentiate into three branches.

    Parameters
    ----------
    n_cells
        Cells over all of the days 0, 1, 2, 4 and 7, and all conditions and replicates (default: 3000).
    n_genes
        Genes, among them each branch's drivers and some mitochondrial ones (default: 600).
    conditions
        The arms of the experiment: their names, or how many. Two are called "control" and "treated". All
        are alike at day 0 (default: one arm, and no column for it).
    fate_shift
        What is added to the neurons' share of 0.45 in each arm after the first. With 0 the arms are
        identical, and with -0.45 they make no neurons (default: 0.25).
    replicates
        Replicates of each arm. A fate's share differs between them by about 0.05 (default: none).
    batches
        Batches, each with its own bias in every gene. Early days are mostly in the first batches, and late
        days in the last. With the same seed, the cells' true states do not depend on this (default: none).
    cascade
        Keep each branch's drivers off until days of their own, from 0.5 to 5.5. `var["true_onset"]` has the
        day on which each one's log rate has made half of its rise (default: all rise together).
    seed
        Seed of the random numbers (default: 0).

    Returns
    -------
    AnnData
        Counts in `X`, with `obs["day"]` and `obs["cell_type"]`. The true answers are in `obsm["true_fates"]`,
        `var["true_driver"]`, `obs["true_committed"]` and `obs["true_poor"]`. Where asked for, there are
        `obs["condition"]`, `obs["replicate"]` and `obs["batch"]`, with each arm's true shares of the fates
        in `uns["true_shares"]` and each replicate's in `uns["true_replicate_shares"]`.

    Examples
    --------
    >>> gsbcli.datasets.branching(n_cells=300, n_genes=100).shape
    (300, 100)
    >>> gsbcli.datasets.branching(300, 100, conditions=["WT", "KO"], fate_shift=-0.45).uns["true_shares"]
          muscle  neuron      skin
    WT  0.300000    0.45  0.250000
    KO  0.545455    0.00  0.454545
    """
    asked = {
        "conditions": conditions,
        "fate_shift": fate_shift,
        "replicates": replicates,
        "batches": batches,
        "cascade": cascade,
    }
    settings = _checked(seed, n_cells=n_cells, n_genes=n_genes, **asked)
    design = Design(**settings.model_dump(include=set(asked), exclude_none=True))
    if fate_shift and len(design.condition_names) < 2:
        raise UsageError("`fate_shift=` is a difference between arms. Give two or more with `conditions=`.")
    return _recorded(simulate_branching(n_cells, n_genes, seed, design), "branching", settings, seed)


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

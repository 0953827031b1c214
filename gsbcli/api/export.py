"""Hand a model on to CellRank and scVelo."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from gsbcli.analysis.export import cells_with_velocity, couplings, exported_model
from gsbcli.api.experiment import (
    LineageSource,
    experiment_of_model,
    with_lineage,
)
from gsbcli.api.parameters import documented
from gsbcli.api.session import session
from gsbcli.config.loading import ConfigSource
from gsbcli.data import keys
from gsbcli.data.experiment import Condition, for_each_arm
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError, listing
from gsbcli.model.fitted import Model


class Export(NamedTuple):
    cells: AnnData
    couplings: dict[tuple[float, float], AnnData]

    def __repr__(self) -> str:
        intervals = listing([f"{start:g} to {end:g}" for start, end in self.couplings])
        return f"Export of {self.cells.n_obs:,} cells, and couplings for {intervals}"


@documented
def export(
    model: AnnData,
    data: AnnData | None = None,
    *,
    max_cells: int | None = None,
    method: str | None = None,
    fate_noise: float | None = None,
    proportions: str | None = None,
    terminal: str | Sequence[str] | None = None,
    lineage: LineageSource | None = None,
    condition: str | None = None,
    seed: int | None = None,
    device: str | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> Export:
    """Make couplings for CellRank, and velocities for scVelo.

    Parameters
    ----------
    model
        From `fit`.
    data
        The fitted cells, whose expression, columns and other embeddings are kept (default: none).
    max_cells
        The most cells of a snapshot (default: 20000).
    {shared}

    Returns
    -------
    cells : AnnData
        The exported cells, with a categorical `obs["gsb_time"]` and the drift in `obsm["velocity_pca"]`.
    couplings : dict
        The coupling behind the fates, for each pair of consecutive times. CellRank takes both as they are:
        `RealTimeKernel(cells, time_key="gsb_time", couplings=couplings)`. With conditions, nothing
        crosses between arms, and the cells have `obs["gsb_condition"]`.

    Examples
    --------
    >>> exported, couplings = gsbcli.export(model, cells)
    >>> list(couplings)[0]
    (0.0, 1.0)
    """
    with session(locals(), "export", "fates", "data") as settings:
        arms = with_lineage(experiment_of_model(model, settings.data), model, settings).arms
        if len({tuple(arm.course.snapshot_times) for arm in arms.values()}) > 1:
            raise UsageError(
                "The arms have different times, and CellRank takes one coupling for each interval. "
                f"Export one at a time, with `condition=` set to one of {listing(arms)}."
            )

        def export_arm(arm: Model) -> Export:
            fitted = exported_model(arm, settings.export, settings.seed)
            return Export(
                cells_with_velocity(fitted, data, settings.export, settings.runtime),
                dict(couplings(fitted, settings.export, settings.fates, settings.runtime)),
            )

        exports = for_each_arm(arms, export_arm)
        return exports[None] if None in exports else _joined(exports)


def _joined(arms: Mapping[Condition, Export]) -> Export:
    """No coupling crosses between arms, so each arm is a block of it."""
    parts = {str(name): arm.cells for name, arm in arms.items()}
    cells = ad.concat(parts, label=keys.CONDITION, merge="first", uns_merge="first", index_unique="-")
    names = pd.Index(np.concatenate([part.obs_names for part in parts.values()]))
    # A cell of a shared start stands once for each arm.
    cells.obs_names = unique_names(cells.obs_names.where(names.duplicated(keep=False), names))
    times, joined = cells.obs[keys.TIME].to_numpy(float), {}
    for start, end in next(iter(arms.values())).couplings:
        blocks = [arm.couplings[start, end] for arm in arms.values()]
        plan = sparse.block_diag([block.X * block.n_obs for block in blocks], "csr") / (times == start).sum()
        sides = (pd.DataFrame(index=cells.obs_names[times == time]) for time in (start, end))
        joined[start, end] = AnnData(plan, *sides, uns=blocks[0].uns)
    return Export(cells, joined)

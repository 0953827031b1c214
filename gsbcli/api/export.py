"""Hand a model on to CellRank and scVelo."""

from collections.abc import Sequence
from typing import NamedTuple

from anndata import AnnData

from gsbcli.analysis.export import cells_with_velocity, couplings, exported_model
from gsbcli.api.parameters import documented
from gsbcli.api.session import require_anndata, session
from gsbcli.config.loading import ConfigSource
from gsbcli.model.storage import model_from_adata


class Export(NamedTuple):
    cells: AnnData
    couplings: dict[tuple[float, float], AnnData]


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
        `RealTimeKernel(cells, time_key="gsb_time", couplings=couplings)`.

    Examples
    --------
    >>> exported, couplings = gsbcli.export(model, cells)
    >>> list(couplings)[0]
    (0.0, 1.0)
    """
    with session(locals(), "export", "fates") as settings:
        require_anndata(model=model, data=data)
        fitted = exported_model(model_from_adata(model), settings.export, settings.seed)
        return Export(
            cells_with_velocity(fitted, data, settings.export, settings.runtime),
            dict(couplings(fitted, settings.export, settings.fates, settings.runtime)),
        )

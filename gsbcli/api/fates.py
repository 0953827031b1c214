"""Fates, their driver genes, and perturbations."""

from collections.abc import Mapping, Sequence

import pandas as pd
from anndata import AnnData

from gsbcli.analysis.fates.drivers import gene_trends, rank_drivers
from gsbcli.analysis.fates.perturbation import perturb_genes
from gsbcli.analysis.fates.probabilities import find_fates
from gsbcli.api.parameters import documented
from gsbcli.api.session import require_anndata, session
from gsbcli.config.loading import ConfigSource
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.model.storage import model_from_adata
from gsbcli.progress import ProgressCallback


@documented
def fates(
    model: AnnData,
    *,
    start: float | str | None = None,
    to: float | None = None,
    samples: int | None = None,
    sensitivity: bool | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: Sequence[str] | None = None,
    seed: int | None = None,
    device: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Find each cell's probability of ending in each label, or of having come from it.

    Parameters
    ----------
    model
        From `fit`, with labels.
    start
        The time to start at, or "all" (default: the first).
    to
        The time to end at. An earlier one than `start` gives origins (default: the last).
    samples
        Paths from each cell (default: 100, and fewer for many cells).
    sensitivity
        Fit again at a fifth and five times the noise (default: False).
    {shared}

    Returns
    -------
    AnnData
        A row for each starting cell, with `obsm["gsb_fates"]`, `obsm["gsb_fates_error"]`, `obs["gsb_fate"]`,
        `obs["gsb_entropy"]` and `uns["gsb_transitions"]`.

    Examples
    --------
    >>> fates = gsbcli.fates(model, start=4)
    >>> round(float(fates.obsm["gsb_fates"].iloc[0].sum()), 3)
    1.0
    """
    with session(locals(), "fates") as settings:
        require_anndata(model=model)
        return find_fates(model_from_adata(model), settings.fates, settings.data, settings.runtime)


@documented
def drivers(
    fates: AnnData,
    data: AnnData,
    *,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> pd.DataFrame:
    """Rank genes by their association with each fate.

    Parameters
    ----------
    fates
        From `fates`.
    data
        The cells with their measured expression, as from `preprocess`.
    {shared}

    Returns
    -------
    DataFrame
        A row for each `fate` and `gene`, with `correlation`, `effect`, `p_value`, `q_value` and `rank`.

    Examples
    --------
    >>> ranking = gsbcli.drivers(fates, cells)
    >>> int(ranking["rank"].min())
    1
    """
    with session(locals(), "drivers"):
        require_anndata(fates=fates, data=data)
        check_record(record_of(fates), ("fates",), "The first argument")
        return rank_drivers(fates, data)


@documented
def driver_trends(
    fates: AnnData,
    data: AnnData,
    drivers: pd.DataFrame,
    *,
    trend_genes: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> pd.DataFrame:
    """Give each gene's expected expression over time, along each fate.

    Parameters
    ----------
    fates
        From `fates`.
    data
        The cells with their measured expression, as from `preprocess`.
    drivers
        From `drivers`, or the rows of it that you want.
    trend_genes
        Keep only this many of each fate's top genes (default: all).
    {shared}

    Returns
    -------
    DataFrame
        A row for each `fate` and `gene`, and a column `time_<t>` for each of 25 even times.

    Examples
    --------
    >>> trends = gsbcli.driver_trends(fates, cells, gsbcli.drivers(fates, cells), trend_genes=3)
    >>> list(trends.columns[:3])
    ['fate', 'gene', 'time_0']
    """
    with session(locals(), "drivers") as settings:
        require_anndata(fates=fates, data=data)
        check_record(record_of(fates), ("fates",), "The first argument")
        kept = drivers[drivers["rank"] <= (settings.drivers.trend_genes or data.n_vars)]
        return kept[["fate", "gene"]].merge(gene_trends(fates, data, settings.seed), how="inner")


@documented
def perturb(
    model: AnnData,
    z_scores: Mapping[str, float] | None = None,
    *,
    data: AnnData | None = None,
    start: float | None = None,
    to: float | None = None,
    samples: int | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: Sequence[str] | None = None,
    seed: int | None = None,
    device: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    config: ConfigSource = None,
) -> pd.DataFrame:
    """Set genes in the starting cells, and see how the fates change. This is no causal evidence.

    Parameters
    ----------
    model
        From `fit`, with labels, on cells from `preprocess`.
    z_scores
        The level of each gene to set, in standard deviations from its mean (default: the config's).
    data
        The fitted cells with their measured expression (default: decode it from the embedding).
    start
        The time to start at (default: the first).
    to
        The time to end at (default: the last).
    samples
        Paths from each cell (default: 100, and fewer for many cells).
    {shared}

    Returns
    -------
    DataFrame
        A row for each `fate`, with its `unperturbed` and `perturbed` share, the `change`, and a 95% interval
        from `change_low` to `change_high`.

    Examples
    --------
    >>> effects = gsbcli.perturb(model, {cells.var_names[0]: 3}, data=cells, start=4)
    >>> abs(float(effects["change"].sum())) < 1e-6
    True
    """
    with session(locals(), "perturb") as settings:
        require_anndata(model=model, data=data)
        return perturb_genes(
            model_from_adata(model), data, settings.perturb, settings.data.encoding, settings.runtime
        )

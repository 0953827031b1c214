"""Fates and transitions, their driver genes, and perturbations."""

from collections.abc import Mapping, Sequence

import pandas as pd
from anndata import AnnData

from gsbcli.analysis.fates.drivers import gene_trends, rank_drivers
from gsbcli.analysis.fates.perturbation import perturb_genes
from gsbcli.analysis.fates.probabilities import find_fates
from gsbcli.analysis.fates.transitions import transitions_between
from gsbcli.api.fate_inputs import clones_for_fates, model_for_fates
from gsbcli.api.parameters import documented
from gsbcli.api.session import FilePath, require_anndata, session
from gsbcli.config.loading import ConfigSource
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.progress import ProgressCallback


@documented
def fates(
    model: AnnData,
    *,
    start: float | str | None = None,
    to: float | None = None,
    cells: AnnData | None = None,
    method: str | None = None,
    fate_noise: float | None = None,
    proportions: str | None = None,
    terminal: str | Sequence[str] | None = None,
    clone_key: str | None = None,
    data: AnnData | None = None,
    samples: int | None = None,
    sensitivity: bool | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: Sequence[str] | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    use_rep: str | None = None,
    n_dims: int | None = None,
    growth_key: str | None = None,
    growth_genes: FilePath | None = None,
    proliferation_set: str | None = None,
    apoptosis_set: str | None = None,
    time_unit: str | None = None,
    estimate_growth: bool | None = None,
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
        From `fit`, with labels; or cells, from `preprocess` or any AnnData with an embedding, times and
        labels. The arguments that read cells and their growth are for cells only.
    start
        The time to start at, or "all" (default: the first).
    to
        The time to end at. An earlier one than `start` gives origins (default: the last).
    cells
        New cells to find the fates of, as counts or in the model's embedding. They all start at `start`
        (default: the model's own).
    clone_key
        Clone barcodes, as an obs column or a cells × clones matrix in obsm. What the barcoded cells' sisters
        became then informs the fates of all cells (default: none).
    data
        The fitted cells, in which a model's `clone_key` is found (default: none).
    samples
        Simulate this many paths from each cell (default: none, or up to 100 with `method="paths"`).
    sensitivity
        Also find the fates at a fifth and five times the noise (default: False).
    {shared}

    Returns
    -------
    AnnData
        A row for each starting cell. `obsm["gsb_fates"]` has a column for each label, and for "unlabelled"
        and "dying" if anything ends so. `obsm["gsb_fates_error"]` is the spread of each when the cells are
        resampled. There are also `obs["gsb_fate"]`, `obs["gsb_entropy"]`, `obs["gsb_weight"]` and
        `uns["gsb_transitions"]`.

    Examples
    --------
    >>> fates = gsbcli.fates(cells, start="all", terminal=["muscle", "neuron", "skin"])
    >>> round(float(fates.obsm["gsb_fates"].iloc[0].sum()), 3)
    1.0
    """
    with session(locals(), "fates", "data", "growth") as settings:
        require_anndata(model=model, cells=cells, data=data)
        asked = settings.fates
        fitted = model_for_fates(model, settings, asked, asked.to)
        clones = clones_for_fates(fitted, model, data, asked.clone_key)
        return find_fates(fitted, asked, settings.data, settings.runtime, cells, clones)


@documented
def transitions(
    model: AnnData,
    *,
    start: float | str | None = None,
    to: float | None = None,
    method: str | None = None,
    fate_noise: float | None = None,
    proportions: str | None = None,
    terminal: str | Sequence[str] | None = None,
    clone_key: str | None = None,
    data: AnnData | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    use_rep: str | None = None,
    n_dims: int | None = None,
    growth_key: str | None = None,
    growth_genes: FilePath | None = None,
    proliferation_set: str | None = None,
    apoptosis_set: str | None = None,
    time_unit: str | None = None,
    estimate_growth: bool | None = None,
    seed: int | None = None,
    device: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    config: ConfigSource = None,
) -> pd.DataFrame:
    """Tell what the cells of each label at one snapshot become by any other, or came from.

    Parameters
    ----------
    model
        From `fit`, with labels; or cells, from `preprocess` or any AnnData with an embedding, times and
        labels. The arguments that read cells and their growth are for cells only.
    start
        The time to start at, or "all" (default: the first, or each interval if `to` is not given either).
    to
        The time to end at. An earlier one than `start` gives origins (default: the last).
    clone_key
        Clone barcodes, as an obs column or a cells × clones matrix in obsm. What the barcoded cells' sisters
        became then informs the fates of all cells (default: none).
    data
        The fitted cells, in which a model's `clone_key` is found (default: none).
    {shared}

    Returns
    -------
    DataFrame
        A row for each `start`, `end`, `from_label` and `to_label`, with its `probability`, and the `n_cells`
        that have `from_label` at `start`.

    Examples
    --------
    >>> table = gsbcli.transitions(cells, start=0, to=4)
    >>> table.pivot(index="from_label", columns="to_label", values="probability").shape
    (1, 4)
    """
    with session(locals(), "fates", "data", "growth") as settings:
        require_anndata(model=model, data=data)
        asked = settings.fates
        fitted = model_for_fates(model, settings, asked, asked.to)
        clones = clones_for_fates(fitted, model, data, asked.clone_key)
        return transitions_between(fitted, asked, settings.runtime, clones)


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
        The cells with their measured expression, as from `preprocess`. They may be opened `backed="r"`.
    {shared}

    Returns
    -------
    DataFrame
        A row for each `fate` and `gene`, with `correlation`, `effect`, `p_value`, `q_value`, `rank`, the
        `score` that it goes by, and `n_expressing`.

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
    method: str | None = None,
    fate_noise: float | None = None,
    proportions: str | None = None,
    terminal: str | Sequence[str] | None = None,
    clone_key: str | None = None,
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
        From `fit`, with labels, on cells from `preprocess`; or those cells themselves.
    z_scores
        The level of each gene to set, in standard deviations from its mean (default: the config's).
    data
        The fitted cells with their measured expression (default: decode it from the embedding).
    start
        The time to start at (default: the first).
    to
        The time to end at (default: the last).
    clone_key
        Clone barcodes, as an obs column or a cells × clones matrix in obsm. What the barcoded cells' sisters
        became then informs the fates of all cells (default: none).
    samples
        Simulate this many paths from each cell (default: none, or up to 100 with `method="paths"`).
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
    with session(locals(), "perturb", "fates") as settings:
        require_anndata(model=model, data=data)
        asked = settings.perturb
        how = settings.fates.model_copy(update={"samples": asked.samples or settings.fates.samples})
        fitted = model_for_fates(model, settings, how, asked.to)
        if data is None and record_of(model).get("kind") != "model":
            data = model
        clones = clones_for_fates(fitted, model, data, how.clone_key)
        return perturb_genes(fitted, data, asked, how, settings.data.encoding, settings.runtime, clones)

"""Fates, the transitions between labels, and how perturbations change them."""

from collections.abc import Mapping, Sequence

import pandas as pd
from anndata import AnnData

from gsbcli.analysis.fates.perturbation import perturb_genes
from gsbcli.analysis.fates.probabilities import find_fates, transitions_between
from gsbcli.analysis.prediction.own_pca import with_own_pca
from gsbcli.api.experiment import (
    LineageSource,
    clones_of,
    experiment_for_fates,
    key_target,
    parts_for_key,
    starts_by_arm,
)
from gsbcli.api.parameters import documented
from gsbcli.api.session import FilePath, session
from gsbcli.config.analyses import FatesSettings
from gsbcli.config.loading import ConfigSource
from gsbcli.config.section import has_no_effect
from gsbcli.data import keys
from gsbcli.data.experiment import Arm
from gsbcli.data.names import unique_names
from gsbcli.io.artifacts.arms import join_arms, join_tables
from gsbcli.log import warn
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
    lineage: LineageSource | None = None,
    clone_key: str | None = None,
    data: AnnData | None = None,
    samples: int | None = None,
    sensitivity: bool | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: Sequence[str] | None = None,
    key_added: str | None = None,
    layer: str | None = None,
    content: str | None = None,
    gene_key: str | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    condition_key: str | None = None,
    replicate_key: str | None = None,
    condition: str | None = None,
    shared_start: bool | None = None,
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
    data
        The fitted cells, in which a model's `clone_key` is found (default: none).
    samples
        Simulate this many paths from each cell (default: none, or up to 100 with `method="paths"`).
    sensitivity
        Also find the fates at a fifth and five times the noise (default: False).
    key_added
        Also write the fates into your own AnnData, which is `cells`, or else `data`, or else the first
        argument. It gets `obsm[key_added]`, `obsm[key_added + "_error"]`, the likeliest fate in
        `obs[key_added]`, `obs[key_added + "_entropy"]` and `uns[key_added + "_transitions"]`. Cells that did
        not start are NaN, so you may want `start="all"`. If arms share their start, each has its own
        keys, with `"_<condition>"` after `key_added` (default: change no input).
    {shared}

    Returns
    -------
    AnnData
        A row for each starting cell. `obsm["gsb_fates"]` has a column for each label, and for "unlabelled"
        and "dying" if anything ends so. `obsm["gsb_fates_error"]` is the spread of each when the cells are
        resampled. There are also `obs["gsb_fate"]`, `obs["gsb_entropy"]`, `obs["gsb_weight"]` and
        `uns["gsb_transitions"]`, and with conditions `obs["gsb_condition"]`.

    Examples
    --------
    >>> fates = gsbcli.fates(cells, start="all", terminal=["muscle", "neuron", "skin"])
    >>> round(float(fates.obsm["gsb_fates"].iloc[0].sum()), 3)
    1.0
    >>> fates = gsbcli.fates(cells, start="all", key_added="fate")
    >>> list(cells.obsm["fate"].columns)
    ['muscle', 'neuron', 'progenitor', 'skin']
    """
    with session(locals(), "fates", "data", "growth") as settings:
        experiment = experiment_for_fates(model, data, settings, settings.fates, settings.fates.to)
        target = key_target(experiment.measured if cells is None else cells, key_added)
        _warn_of_idle_data(data, settings.fates, key_added and cells is None)
        starts = starts_by_arm(experiment.arms, cells, settings.fates, settings.data)

        def fates_of_arm(arm: Arm) -> AnnData:
            new, asked = starts[arm.details.condition]
            clones = clones_of(arm, experiment.measured, asked.clone_key)
            found = find_fates(arm, asked, settings.data, settings.runtime, new, clones)
            return found.to_adata(asked, settings.seed)

        arms = experiment.only(starts).each(fates_of_arm)
        joined = join_arms(arms)
        if target is not None:
            for key, own in parts_for_key(joined, arms, str(key_added)).items():
                _add_fates(target, own, key)
        return joined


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
    lineage: LineageSource | None = None,
    clone_key: str | None = None,
    data: AnnData | None = None,
    key_added: str | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    condition_key: str | None = None,
    replicate_key: str | None = None,
    condition: str | None = None,
    shared_start: bool | None = None,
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
    data
        The fitted cells, in which a model's `clone_key` is found (default: none).
    key_added
        Also write the table to `uns[key_added]` of `data`, or else of the first argument (default: change
        no input).
    {shared}

    Returns
    -------
    DataFrame
        A row for each `start`, `end`, `from_label` and `to_label`, with its `probability`, and the `n_cells`
        that have `from_label` at `start`. With conditions, the first column is `condition`.

    Examples
    --------
    >>> table = gsbcli.transitions(cells, start=0, to=4)
    >>> table.pivot(index="from_label", columns="to_label", values="probability").shape
    (1, 4)
    """
    with session(locals(), "fates", "data", "growth") as settings:
        has_no_effect(settings.data, "replicate_key")
        asked = settings.fates
        experiment = experiment_for_fates(model, data, settings, asked, asked.to)
        target = key_target(experiment.measured, key_added)
        _warn_of_idle_data(data, asked, key_added)

        def transitions_of_arm(arm: Arm) -> pd.DataFrame:
            clones = clones_of(arm, experiment.measured, asked.clone_key)
            return transitions_between(arm, asked, settings.runtime, clones)

        table = join_tables(experiment.each(transitions_of_arm))
        if target is not None:
            target.uns[key_added] = table.rename(index=str)
        return table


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
    lineage: LineageSource | None = None,
    clone_key: str | None = None,
    samples: int | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: Sequence[str] | None = None,
    condition: str | None = None,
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
        From `fit`, with labels, on cells from `preprocess` or with your own PCA; or those cells themselves.
    z_scores
        The level of each gene to set, in standard deviations from its mean (default: the config's).
    data
        The fitted cells with their measured expression (default: decode it from the embedding).
    start
        The time to start at (default: the first).
    to
        The time to end at (default: the last).
    samples
        Simulate this many paths from each cell (default: none, or up to 100 with `method="paths"`).
    {shared}

    Returns
    -------
    DataFrame
        A row for each `fate`, with its `unperturbed` and `perturbed` share, the `change`, and a 95% interval
        from `change_low` to `change_high`. With conditions, the first column is `condition`.

    Examples
    --------
    >>> effects = gsbcli.perturb(model, {cells.var_names[0]: 3}, data=cells, start=4)
    >>> abs(float(effects["change"].sum())) < 1e-6
    True
    """
    with session(locals(), "perturb", "fates", "data") as settings:
        samples = settings.perturb.samples or settings.fates.samples
        how = settings.fates.model_copy(update={"samples": samples})
        experiment = with_own_pca(experiment_for_fates(model, data, settings, how, settings.perturb.to))
        cells, starts = (
            experiment.measured,
            starts_by_arm(experiment.arms, None, settings.perturb, settings.data),
        )

        def perturb_arm(arm: Arm) -> pd.DataFrame:
            asked, clones = starts[arm.details.condition][1], clones_of(arm, cells, how.clone_key)
            return perturb_genes(arm, cells, asked, how, settings.data.encoding, settings.runtime, clones)

        return join_tables(experiment.only(starts).each(perturb_arm))


def _warn_of_idle_data(data: AnnData | None, asked: FatesSettings, is_written_to: object) -> None:
    if data is not None and not (asked.clone_key or is_written_to):
        warn("`data=` has no effect here. It holds the barcodes of `clone_key=`, or takes `key_added=`.")


def _add_fates(cells: AnnData, fates: AnnData, key: str) -> None:
    def for_all_cells(table: pd.DataFrame) -> pd.DataFrame:
        return table.reindex(unique_names(cells.obs_names)).set_axis(cells.obs_names)

    obs = for_all_cells(fates.obs)
    cells.obs[key], cells.obs[f"{key}_entropy"] = obs[keys.FATE].array, obs[keys.ENTROPY].to_numpy()
    cells.obsm[key] = for_all_cells(fates.obsm[keys.FATES])
    cells.obsm[f"{key}_error"] = for_all_cells(fates.obsm[keys.FATES_ERROR])
    cells.uns[f"{key}_transitions"] = fates.uns[keys.TRANSITIONS].copy()

"""The ancestors and descendants of chosen cells."""

from collections.abc import Mapping, Sequence

from anndata import AnnData

from gsbcli.analysis.trace import trace_cells
from gsbcli.api.experiment import (
    LineageSource,
    experiment_for_fates,
    key_target,
    parts_for_key,
    starts_by_arm,
)
from gsbcli.api.parameters import documented
from gsbcli.api.session import CellChoice, FilePath, session
from gsbcli.config.loading import ConfigSource
from gsbcli.data import keys
from gsbcli.data.experiment import Arm
from gsbcli.data.names import unique_names
from gsbcli.io.artifacts.arms import join_arms
from gsbcli.log import warn
from gsbcli.progress import ProgressCallback


@documented
def trace(
    model: AnnData,
    *,
    start: float | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: CellChoice | None = None,
    fate_noise: float | None = None,
    proportions: str | None = None,
    terminal: str | Sequence[str] | None = None,
    lineage: LineageSource | None = None,
    data: AnnData | None = None,
    key_added: str | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    condition_key: str | None = None,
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
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Tell where some cells came from and what they become, as a weight on every observed cell.

    Parameters
    ----------
    model
        From `fit`; or cells, from `preprocess` or any AnnData with an embedding and times. The arguments
        that read cells and their growth are for cells only.
    start
        The time of the cells to trace (default: the first).
    data
        Your cells, for `key_added` with a model (default: none).
    key_added
        Also write the weights to this obs column of `data`, or else of the first argument. If arms share
        their start, each has its own, with `"_<condition>"` after it (default: change no input).
    {shared}

    Returns
    -------
    AnnData
        A row for each cell of each time. `obs["gsb_mass"]` is its weight as an ancestor of the chosen cells
        before `start`, and as their descendant after it. It sums to 1 in each snapshot of each arm.

    Examples
    --------
    >>> neurons = gsbcli.trace(cells, start=4, start_labels="neuron")
    >>> neurons.obs.groupby("gsb_time")["gsb_mass"].sum().round(6).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0]
    """
    with session(locals(), "trace", "fates", "data", "growth") as settings:
        how = settings.fates.model_copy(update={"method": None, "samples": None})
        experiment = experiment_for_fates(model, data, settings, how, None)
        target = key_target(experiment.measured, key_added)
        if data is not None and target is None:
            warn("`data=` has no effect here. It takes `key_added=`.")
        starts = starts_by_arm(experiment.arms, None, settings.trace, settings.data)

        def trace_arm(arm: Arm) -> AnnData:
            asked = starts[arm.details.condition][1]
            return trace_cells(arm, asked, how, settings.data.encoding, settings.runtime)

        joined = join_arms(arms := experiment.only(starts).each(trace_arm))
        if target is not None:
            for key, own in parts_for_key(joined, arms, str(key_added)).items():
                target.obs[key] = own.obs[keys.MASS].reindex(unique_names(target.obs_names)).to_numpy()
        return joined

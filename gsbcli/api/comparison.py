"""What a treatment changed."""

from collections.abc import Mapping, Sequence

from anndata import AnnData

from gsbcli.analysis.comparison.tables import Comparison, compare_arms
from gsbcli.analysis.genes.expression import has_expression, measured_genes
from gsbcli.api.experiment import (
    LineageSource,
    experiment_for_fates,
    with_replicates,
)
from gsbcli.api.parameters import documented
from gsbcli.api.session import session
from gsbcli.config.analyses import FatesSettings
from gsbcli.config.loading import ConfigSource
from gsbcli.errors import UsageError, listing
from gsbcli.io.artifacts.provenance import rows_of
from gsbcli.progress import ProgressCallback


@documented
def compare(
    model: AnnData,
    data: AnnData | None = None,
    *,
    baseline: str | None = None,
    to: float | None = None,
    replicate_key: str | None = None,
    fate_noise: float | None = None,
    proportions: str | None = None,
    terminal: str | Sequence[str] | None = None,
    lineage: LineageSource | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    condition_key: str | None = None,
    shared_start: bool | None = None,
    use_rep: str | None = None,
    n_dims: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    config: ConfigSource = None,
) -> Comparison:
    """Tell what differs between the arms of an experiment: their fates, when they part, and their genes.

    Parameters
    ----------
    model
        From `fit` with `condition_key=`; or cells, from `preprocess` or any AnnData with an embedding, times
        and conditions. The arguments that read cells are for cells only.
    data
        The fitted cells with their measured expression, for the tables of genes (default: the first
        argument, if that is cells).
    baseline
        The arm that the others are compared with (default: one called control, WT or the like, or else
        the first).
    to
        The time at which fates are compared (default: the last that both arms have).
    replicate_key
        The obs column with each cell's dish or animal. Intervals and p-values then come from the replicates,
        and not from the cells. Genes are tested in pairs where both arms have replicates of the same name
        (default: the one that the model was fitted with).
    {shared}

    Returns
    -------
    shares : DataFrame
        A row for each `condition`, `start_label` and `fate`, with `baseline_share`, `share`, their
        `difference`, and its 95% interval from `low` to `high`. The `start_label` "all" stands for all
        cells of the first snapshot. `interval_from` is "replicates" or "cells".
    distances : DataFrame
        At each `time`, the energy `distance` between the arms, beside the `replicate_distance` within them.
    genes : DataFrame
        Each `gene` by its `rank`, with its largest `difference` in log expression and the `time` of that.
        `p_value` and `q_value` are of no difference at any time. `evidence_from` says what they rest on.
    genes_by_label : DataFrame
        The same within each `label`, where a change in the labels' shares has no part. It is an attribute
        only: the result unpacks as the three tables above.

    Examples
    --------
    >>> counts = gsbcli.datasets.branching(600, 100, conditions=["WT", "KO"], fate_shift=-0.45)
    >>> arms = gsbcli.preprocess(counts, time_key="day", label_key="cell_type", condition_key="condition")
    >>> shares = gsbcli.compare(arms).shares.set_index(["start_label", "fate"])
    >>> bool(shares.loc[("all", "neuron"), "high"] < 0)
    True
    """
    with session(locals(), "compare", "fates", "data") as settings:
        experiment = experiment_for_fates(model, data, settings, FatesSettings(), None)
        cells, arms = experiment.measured, experiment.arms
        if len(arms) < 2:
            found = (
                "Name their column with `condition_key=` where the cells are read."
                if None in arms
                else f"There is only {listing(arms)}."
            )
            raise UsageError(f"A comparison needs two or more arms. {found}")
        for arm in arms.values():
            arm.require_time_course("compare")
        named = {
            str(name): with_replicates(arm, cells, settings.data.replicate_key) for name, arm in arms.items()
        }
        genes, rows = None, {}
        if cells is not None and has_expression(cells):
            genes = measured_genes(cells)
            rows = {name: rows_of(arm.course, cells, "The data") for name, arm in named.items()}
        return compare_arms(named, genes, rows, settings.compare, settings.fates, settings.runtime)

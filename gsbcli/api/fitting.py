"""From cells to a model, and the moments and Gaussian bridges that it starts from."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from anndata import AnnData

from gsbcli.analysis.prediction.own_pca import with_own_pca
from gsbcli.api.experiment import (
    LineageSource,
    experiment_of,
    experiment_of_cells,
    for_training,
    settings_by_arm,
)
from gsbcli.api.parameters import documented
from gsbcli.api.printing import Content
from gsbcli.api.session import FilePath, session
from gsbcli.config.loading import ConfigSource, load_config
from gsbcli.config.section import has_no_effect
from gsbcli.data import keys
from gsbcli.data.experiment import Arm, Condition, for_each_arm
from gsbcli.errors import UsageError
from gsbcli.files import check_output
from gsbcli.io.artifacts.arms import join_arms, join_contents, split_contents
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.artifacts.text_files import read_artifact
from gsbcli.model.fitted import Model
from gsbcli.model.moments import make_moments, read_snapshots, snapshots_of
from gsbcli.model.prior import make_prior
from gsbcli.model.storage import model_to_adata
from gsbcli.progress import ProgressCallback
from gsbcli.training.checkpoint import checkpoints_by_arm
from gsbcli.training.fitting import check_settings, fit_course, training_course

Artifact = tuple[Mapping[str, Any], str]  # its content, and what messages call it


@documented
def fit(
    cells: AnnData,
    *,
    times: float | Sequence[float] | None = None,
    from_noise: bool | None = None,
    prior: Mapping[str, Any] | FilePath | None = None,
    checkpoint: FilePath | None = None,
    resume: bool = False,
    terminal: str | Sequence[str] | None = None,
    lineage: LineageSource | None = None,
    proportions: str | None = None,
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
    trainer: str | None = None,
    gaussian_prior: bool | None = None,
    reference: str | None = None,
    noise: float | None = None,
    hold_out: float | Sequence[float] | None = None,
    shrinkage: str | None = None,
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
    """Fit a bridge between each pair of consecutive snapshots, forward and backward.

    If the cells have labels, trained paths keep to the lineage graph, and so agree with `fates`.

    Parameters
    ----------
    cells
        From `preprocess`, or any AnnData with an embedding and a column of times.
    times
        Fit only these times (default: all).
    from_noise
        Bridge a standard Gaussian to the pooled cells instead, for `generate` (default: False).
    prior
        The result of `prior`, or its file (default: worked out from the cells).
    checkpoint
        A file in which training saves its state as it goes (default: none).
    resume
        Go on from `checkpoint`, if it exists (default: False).
    {shared}

    Returns
    -------
    AnnData
        The model: the fitted cells, with `uns["gsb_prior"]`, `uns["gsb_weights"]` and the held-out losses
        in `uns["gsb_history"]`. With conditions it holds every arm, and has `obs["gsb_condition"]`.
        Keep it with `save` or `write_h5ad`.

    Examples
    --------
    >>> model = gsbcli.fit(cells, hold_out=2, trainer="none")
    >>> sorted(set(model.obs["gsb_time"]))
    [0.0, 1.0, 4.0, 7.0]
    """
    with session(locals(), "fit", "data", "moments", "growth", "fates") as settings:
        if resume and not checkpoint:
            raise UsageError("`resume=True` needs the `checkpoint=` to go on from.")
        if checkpoint:
            check_output(Path(checkpoint))
        stored = None if prior is None else _artifact(prior, "prior")
        check_settings(settings.for_model, stored is not None)
        experiment = for_training(with_own_pca(experiment_of_cells(cells, settings)), cells, settings)
        arms = experiment.arms
        fitting, priors = settings_by_arm(arms, settings.for_model), _priors_by_arm(stored, arms)
        checkpoints = checkpoints_by_arm(Path(checkpoint), list(arms), resume) if checkpoint else {}

        def fit_arm(arm: Arm) -> AnnData:
            name = arm.details.condition
            given = priors[name], checkpoints.get(name), resume, settings.fates
            return model_to_adata(
                fit_course(arm.course, fitting[name], settings.runtime, arm.details, *given)
            )

        return join_arms(experiment.each(fit_arm))


@documented
def moments(
    cells: AnnData,
    *,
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
    hold_out: float | Sequence[float] | None = None,
    shrinkage: str | None = None,
    growth_key: str | None = None,
    growth_genes: FilePath | None = None,
    proliferation_set: str | None = None,
    apoptosis_set: str | None = None,
    time_unit: str | None = None,
    estimate_growth: bool | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> dict[str, Any]:
    """Compute each snapshot's mean and covariance, and check how near to Gaussian it is.

    Parameters
    ----------
    cells
        From `preprocess`, or any AnnData with an embedding and a column of times. A model gives the moments
        that it was fitted with.
    {shared}

    Returns
    -------
    dict
        What a moments file holds. Each of its `snapshots` has `time`, `n_cells`, `mean`, `covariance` and
        `normality`.

    Examples
    --------
    >>> [snapshot["time"] for snapshot in gsbcli.moments(cells)["snapshots"]]
    [0.0, 1.0, 2.0, 4.0, 7.0]
    """
    with session(locals(), "fit", "data", "moments", "growth") as settings:
        has_no_effect(settings.data, "label_key", "replicate_key")
        experiment = experiment_of(cells, settings)
        plain = {name: arm for name, arm in experiment.arms.items() if not isinstance(arm, Model)}
        fitting = settings_by_arm(plain, settings.for_model) if plain else {}

        def of_arm(arm: Arm) -> dict[str, Any]:
            if isinstance(arm, Model):
                arm.require_time_course("moments")
                return make_moments(arm.course, arm.snapshots(), arm.settings, settings.seed)
            own = fitting[arm.details.condition]
            course = training_course(arm.course, own, settings.seed)
            return make_moments(course, snapshots_of(course, settings.moments), own, settings.seed)

        return Content(join_contents(experiment.each(of_arm)))


@documented
def prior(
    moments: Mapping[str, Any] | FilePath,
    *,
    reference: str | None = None,
    noise: float | None = None,
    config: ConfigSource = None,
) -> dict[str, Any]:
    """Solve the Gaussian bridge of each interval, in closed form.

    Parameters
    ----------
    moments
        The result of `moments`, or its file.
    {shared}

    Returns
    -------
    dict
        What a prior file holds. Each of its `intervals` has `start`, `end`, `reference`, `noise`,
        `sigma_star_squared`, `bures_wasserstein_distance` and `cross_covariance`.

    Examples
    --------
    >>> prior = gsbcli.prior(gsbcli.moments(cells), noise=0.5)
    >>> round(prior["intervals"][0]["noise"], 3)
    0.5
    """
    with session(locals()) as settings:
        content, name = _artifact(moments, "moments")
        made_with = load_config({"moments": content[keys.RECORD].get("settings", {}).get("moments") or {}})
        fitting = settings.for_model.model_copy(update={"moments": made_with.moments})
        return Content(
            join_contents(
                for_each_arm(
                    split_contents(content),
                    lambda arm: make_prior(read_snapshots(arm, name), fitting, settings.seed),
                )
            )
        )


def _priors_by_arm(prior: Artifact | None, arms: Mapping[Condition, Arm]) -> dict[Condition, Artifact | None]:
    if prior is None:
        return dict.fromkeys(arms)
    contents = split_contents(prior[0])
    if not arms.keys() <= contents.keys():
        raise UsageError(
            f"The prior {prior[1]} is not for these arms. Make it with the same `condition_key=`."
        )
    return {name: (contents[name], prior[1]) for name in arms}


def _artifact(source: Mapping[str, Any] | FilePath, kind: str) -> Artifact:
    if not isinstance(source, Mapping):
        return read_artifact(Path(source), (kind,)), str(source)
    check_record(source.get(keys.RECORD), (kind,), "The mapping")
    return source, "in memory" if kind == "prior" else "The result of `gsbcli.moments`"

"""How far predictions and fates can be trusted."""

import copy
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from anndata import AnnData

from gsbcli.analysis.evaluation.metrics import evaluate_prediction
from gsbcli.analysis.evaluation.validation import inner_times, merge_pieces, validate_times
from gsbcli.analysis.fates.clones import clone_matrix, score_clones
from gsbcli.api.experiment import (
    LineageSource,
    experiment_of_cells,
    times_by_arm,
    with_lineage,
)
from gsbcli.api.parameters import documented
from gsbcli.api.printing import Content
from gsbcli.api.session import FilePath, session
from gsbcli.config.analyses import ValidateSettings
from gsbcli.config.loading import ConfigSource
from gsbcli.config.schema import Config
from gsbcli.config.section import has_no_effect
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.experiment import Arm, chosen_arms, for_each_arm
from gsbcli.data.lineage import Lineage
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.arms import join_contents, split_arms, split_contents
from gsbcli.io.artifacts.h5ad import details_of, record_of
from gsbcli.io.artifacts.record import check_record, make_record
from gsbcli.io.cells import cells_of_arm, check_snapshots
from gsbcli.parallel import in_threads
from gsbcli.progress import ProgressCallback
from gsbcli.training.fitting import check_settings, follows_lineage


@documented
def evaluate(
    prediction: AnnData,
    data: AnnData,
    *,
    max_cells: int | None = None,
    epsilon: float | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    condition_key: str | None = None,
    condition: str | None = None,
    use_rep: str | None = None,
    n_dims: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    config: ConfigSource = None,
) -> dict[str, Any]:
    """Compare a prediction with the observed cells, beside controls that need no model.

    Parameters
    ----------
    prediction
        From `predict` or `generate`.
    data
        The observed cells, in the model's embedding. The model itself serves for the times that it saw.
    max_cells
        The most cells on each side of a distance (default: 1500).
    {shared}

    Returns
    -------
    dict
        What a metrics file holds. Each entry of `times` has `w1`, `w2`, `w_eps`, `energy`, the same for the
        `controls`, and a `verdict`. `pandas.json_normalize(result["times"])` makes a table of them.

    Examples
    --------
    >>> model = gsbcli.fit(cells, hold_out=2, trainer="none")
    >>> metrics = gsbcli.evaluate(gsbcli.predict(model, start=1, to=2), cells)
    >>> metrics["times"][0]["seen_in_training"]
    False
    """
    with session(locals(), "evaluate", "data") as settings:
        if keys.ARMS not in prediction.uns:
            has_no_effect(settings.data, "condition_key")

        def evaluate_arm(arm: AnnData) -> dict[str, Any]:
            name = (details := details_of(arm)).condition
            if record_of(data).get("kind") == "model":
                observed = chosen_arms(split_arms(data), name).get(name)
            else:
                observed = data if name is None else cells_of_arm(data, details, settings.data.condition_key)
            if observed is None:
                raise UsageError(
                    "The prediction has no conditions, so it is not from this model. Check `data=`."
                )
            return evaluate_prediction(arm, observed, settings.evaluate, settings.data, settings.runtime)

        return Content(
            join_contents(
                for_each_arm(chosen_arms(split_arms(prediction), settings.data.condition), evaluate_arm)
            )
        )


@documented
def validate(
    cells: AnnData,
    *,
    times: float | Sequence[float] | None = None,
    seeds: int | None = None,
    noises: float | Sequence[float] | None = None,
    clone_key: str | None = None,
    method: str | None = None,
    proportions: str | None = None,
    terminal: str | Sequence[str] | None = None,
    lineage: LineageSource | None = None,
    max_cells: int | None = None,
    epsilon: float | None = None,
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
) -> dict[str, Any]:
    """Leave out each inner time in turn and predict it, and score fates against clones.

    Parameters
    ----------
    cells
        From `preprocess`, or any AnnData with an embedding and a column of times.
    times
        The times to leave out (default: each inner one).
    seeds
        How many fits of each, with seeds that count up from `seed` (default: 3).
    noises
        Noise levels to compare (default: `noise` alone, and a range for clones).
    clone_key
        Clone barcodes, as an obs column or a cells × clones matrix in obsm (default: none).
    max_cells
        The most cells on each side of a distance (default: 1500).
    {shared}

    Returns
    -------
    dict
        What a validation file holds: `times`, as from `evaluate` and with a `verdict` each, and with clones
        also `clones` and `recommended_noise`.

    Examples
    --------
    >>> validation = gsbcli.validate(cells, times=2, seeds=1, trainer="none")
    >>> [entry["time"] for entry in validation["times"]]
    [2.0]
    """
    with session(locals(), "validation", "evaluate", "fit", "data", "moments", "growth", "fates") as settings:
        has_no_effect(settings.data, "replicate_key")
        check_settings(settings.for_model)
        if settings.fit.from_noise:
            raise UsageError(
                "Validation leaves out times of a time course, so it does not apply to fit.from_noise."
            )
        experiment, asked = experiment_of_cells(cells, settings), settings.validation
        arms = (with_lineage(experiment, cells, settings) if asked.clone_key else experiment).arms
        left_out = times_by_arm(
            asked.times, {name: arm.course.snapshot_times[1:-1] for name, arm in arms.items()}
        )
        testable = {
            name: arm
            for name, arm in arms.items()
            if (left_out[name] if asked.times else len(arm.course.snapshot_times) > 2 or asked.clone_key)
        }

        @cache
        def graph_without(time: float) -> Lineage | None:
            return next(iter(with_lineage(experiment, cells, settings, [time]).arms.values())).course.lineage

        def validate_arm(arm: Arm) -> dict[str, Any]:
            own = asked.model_copy(update={"times": left_out[arm.details.condition]})
            return _validate_course(arm.course, cells, own, settings, graph_without)

        # Where no arm can be tested, the first says why.
        return Content(join_contents(for_each_arm(testable or arms, validate_arm)))


def _validate_course(
    course: TimeCourse,
    cells: AnnData,
    asked: ValidateSettings,
    settings: Config,
    graph_without: Callable[[float], Lineage | None],
) -> dict[str, Any]:
    fitting, runtime, scored = settings.for_model, settings.runtime, {}
    check_snapshots(course)
    times = inner_times(course, asked)  # a wrong time is refused before the clones take their while
    if asked.clone_key:
        barcodes = clone_matrix(cells, asked.clone_key)[
            unique_names(cells.obs_names).get_indexer(course.names)
        ]
        clones = score_clones(course, barcodes, asked, fitting, settings.fates, runtime)
        scored = {"clones": clones, "recommended_noise": clones["recommended_noise"]}
    is_guided = follows_lineage(course, fitting.fit)
    found = in_threads(graph_without, times, runtime.threads) if is_guided else [None] * len(times)
    graphs = dict(zip(times, found, strict=True))
    result = (
        validate_times(course, asked, fitting, settings.evaluate, runtime, settings.fates, graphs) | scored
    )
    sections = dict(fitting) | {"evaluate": settings.evaluate, "validate": settings.validation}
    sections |= {"fates": settings.fates} if asked.clone_key or is_guided else {}
    return result | {keys.RECORD: make_record("validation", settings.seed, sections)}


def merge_validations(pieces: Sequence[Mapping[str, Any]], *, noise: float | None = None) -> dict[str, Any]:
    """Merge validations of one time, noise and seed each, as the jobs of a cluster make them.

    Parameters
    ----------
    pieces
        Results of `validate`, each with one seed and one noise level. A piece with clones gives only those.
    noise
        The level that the verdicts are for (default: the first).

    Returns
    -------
    dict
        What one call of `validate` would have given.

    Examples
    --------
    >>> pieces = [gsbcli.validate(cells, times=2, seeds=1, seed=seed, trainer="none") for seed in (0, 1)]
    >>> len(gsbcli.merge_validations(pieces)["times"][0]["seeds"])
    2
    """
    if not pieces:
        raise UsageError("There are no validations to merge.")
    for number, piece in enumerate(pieces, 1):
        check_record(piece.get(keys.RECORD), ("validation",), f"Piece {number}")
    by_arm = defaultdict(list)
    for piece in pieces:
        for name, content in split_contents(piece).items():
            by_arm[name].append(copy.deepcopy(content))
    return Content(join_contents({name: merge_pieces(contents, noise) for name, contents in by_arm.items()}))

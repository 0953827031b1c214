"""Cells at other times, and new cells from noise."""

from collections.abc import Sequence

from anndata import AnnData

from gsbcli.analysis.prediction.counts import measured_counts
from gsbcli.analysis.prediction.paths import generate_cells, predict_cells
from gsbcli.api.experiment import (
    experiment_of_model,
    starts_by_arm,
)
from gsbcli.api.parameters import documented
from gsbcli.api.session import CellChoice, session
from gsbcli.config.loading import ConfigSource
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.arms import join_arms
from gsbcli.log import warn
from gsbcli.model.fitted import Model
from gsbcli.progress import ProgressCallback


@documented
def predict(
    model: AnnData,
    *,
    start: float | None = None,
    to: float | Sequence[float] | None = None,
    cells: AnnData | None = None,
    samples: int | None = None,
    genes: bool | None = None,
    counts: bool | None = None,
    data: AnnData | None = None,
    condition: str | None = None,
    deterministic: bool | None = None,
    start_labels: str | Sequence[str] | None = None,
    start_cells: CellChoice | None = None,
    layer: str | None = None,
    content: str | None = None,
    gene_key: str | None = None,
    seed: int | None = None,
    device: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Move cells to other times, forward or backward.

    Parameters
    ----------
    model
        From `fit`.
    start
        The time to start at (default: the first).
    to
        Times within the fitted range (default: the later snapshots, their midpoints, and held-out times).
    cells
        New cells to start from, all taken to be at `start` (default: the fitted cells of that time).
    samples
        Paths from each cell (default: 1).
    genes
        Also decode to log-normalised expression, in `X` (default: False).
    counts
        Also give whole counts of all genes, in `layers["counts"]`, with `X` normalised as the fitted cells
        are. They are those of real cells nearby, moved to the predicted place (default: False).
    data
        The fitted cells, whose counts `counts=True` moves (default: none).
    deterministic
        Follow the probability-flow ODE, which has one path for each cell (default: False).
    {shared}

    Returns
    -------
    AnnData
        A row for each path and time. `obs` has `gsb_time`, `gsb_source` (the starting cell), `gsb_sample`,
        `gsb_weight` and `gsb_label`, and `obsm` has the coordinates under the embedding's key.

    Examples
    --------
    >>> day3 = gsbcli.predict(model, start=2, to=3)
    >>> day3.n_obs == sum(model.obs["gsb_time"] == 2)
    True
    """
    with session(locals(), "predict", "data") as settings:
        if settings.predict.counts and settings.predict.genes:
            raise UsageError("`counts=True` and `genes=True` both fill X, so give only one.")
        if data is not None and not settings.predict.counts:
            warn("`data=` has no effect here. It holds the counts for `counts=True`.")
        experiment = experiment_of_model(model, settings.data)
        starts = starts_by_arm(experiment.arms, cells, settings.predict, settings.data)

        def predict_arm(arm: Model) -> AnnData:
            new, asked = starts[arm.details.condition]
            measured = measured_counts(arm, data, settings.data) if asked.counts else None
            return predict_cells(arm, asked, settings.data, settings.runtime, new, measured)

        return join_arms(experiment.only(starts).each(predict_arm))


@documented
def generate(
    model: AnnData,
    *,
    samples: int | None = None,
    genes: bool | None = None,
    condition: str | None = None,
    seed: int | None = None,
    device: str | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Draw new cells from a model that was fitted from noise.

    Parameters
    ----------
    model
        From `fit` with `from_noise=True`.
    samples
        How many cells to draw (default: 1000).
    genes
        Also decode to log-normalised expression, in `X` (default: False).
    {shared}

    Returns
    -------
    AnnData
        The new cells, with coordinates in `obsm` under the embedding's key, and `obs["gsb_label"]`.

    Examples
    --------
    >>> day7 = gsbcli.fit(cells, from_noise=True, times=7, trainer="none")
    >>> gsbcli.generate(day7, samples=50).n_obs
    50
    """
    with session(locals(), "generate", "data") as settings:
        experiment = experiment_of_model(model, settings.data)
        return join_arms(
            experiment.each(lambda arm: generate_cells(arm, settings.generate, settings.runtime))
        )

"""Each cell's probability of ending in each label, or of having come from it."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import special

from gsbcli.analysis.fates.outcomes import Outcomes, default_samples, simulate_outcomes
from gsbcli.analysis.fates.transitions import mean_paths, transition_table
from gsbcli.analysis.prediction.paths import about_model
from gsbcli.analysis.prediction.starting_cells import start_time, starting_cells
from gsbcli.config.fates import FatesSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.config.runtime import Runtime
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.h5ad import add_details, set_record
from gsbcli.io.artifacts.hdf5 import storable_columns
from gsbcli.io.artifacts.record import make_record
from gsbcli.log import silenced
from gsbcli.model.fitted import Model
from gsbcli.model.sampling.paths import within_range
from gsbcli.training.fitting import refit

_SENSITIVITY_FACTOR = 5


def span_of(model: Model, start: float | str | None, end: float | None) -> tuple[list[float], float]:
    """The starting times and the end."""
    times = model.course.snapshot_times
    end = times[-1] if end is None else within_range(model, end, "to")
    if isinstance(start, str):
        return [time for time in times if time < end] or times[1:], end
    first = start_time(model, start)
    if first == end:
        raise UsageError(
            f"`start=` and `to=` are both {end:g}. Give a later `to=` for fates, or an earlier "
            "one for origins."
        )
    return [first], end


def find_fates(model: Model, settings: FatesSettings, data: DataSettings, runtime: Runtime) -> ad.AnnData:
    model.require_time_course("fates")
    names = model.require_labels().categories
    starts, end = span_of(model, settings.start, settings.to)
    cells, backward = starting_cells(model.course, starts, settings, data.encoding), end < starts[0]
    samples = settings.samples or default_samples(len(cells.times))
    outcomes = simulate_outcomes(model, cells, end, samples, runtime)

    obs = {
        keys.TIME: cells.times,
        keys.LABEL: cells.labels,
        keys.FATE: pd.Categorical.from_codes(outcomes.shares.argmax(axis=1), names),
        keys.ENTROPY: special.entr(outcomes.shares).sum(axis=1),
        keys.WEIGHT: np.ones(len(cells.times)) if backward else outcomes.masses,
    }
    adata = ad.AnnData(obs=pd.DataFrame(obs, index=cells.names), obsm={cells.rep: cells.coordinates.copy()})
    adata.obsm[keys.FATES] = _by_label(outcomes.shares, cells)
    adata.obsm[keys.FATES_ERROR] = _by_label(outcomes.errors, cells)
    adata.uns[keys.TRANSITIONS] = transition_table(model, backward, runtime)
    adata.uns[keys.MEAN_PATHS] = mean_paths(model, cells, end, runtime)
    details = {"noise": model.noise, "starts": starts, "end": end, "samples": samples, "labels": list(names)}
    set_record(adata, make_record("fates", runtime.seed, {"fates": settings}, **about_model(model) | details))

    if settings.sensitivity:
        _add_sensitivity(adata, model, cells, end, samples, outcomes, runtime)
    return adata


def _by_label(values: np.ndarray, cells: TimeCourse) -> pd.DataFrame:
    assert cells.labels is not None
    return pd.DataFrame(values, index=cells.names, columns=storable_columns(cells.labels.categories))


def _add_sensitivity(
    adata: ad.AnnData,
    model: Model,
    cells: TimeCourse,
    end: float,
    samples: int,
    usual: Outcomes,
    runtime: Runtime,
) -> None:
    """Fit again at a lower and a higher noise, and simulate with the same random numbers."""
    summary = []
    for key, factor in (
        (keys.FATES_LOWER_NOISE, 1 / _SENSITIVITY_FACTOR),
        (keys.FATES_HIGHER_NOISE, _SENSITIVITY_FACTOR),
    ):
        noise = float(f"{model.noise * factor:.6g}")
        with silenced():
            other = refit(model, noise, runtime)
        values = simulate_outcomes(other, cells, end, samples, runtime).shares
        adata.obsm[key] = _by_label(values, cells)
        moved = float(np.abs(values - usual.shares).sum(axis=1).mean() / 2)
        switched = float((values.argmax(axis=1) != usual.shares.argmax(axis=1)).mean())
        summary.append({"noise": noise, "mean_total_variation": moved, "share_with_other_top_fate": switched})
    add_details(adata, sensitivity=summary)

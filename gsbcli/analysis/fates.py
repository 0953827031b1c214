"""Each cell's probability of ending in each label, or of having come from it."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import special

from gsbcli import console
from gsbcli.analysis.outcomes import Outcomes, default_samples, simulate_outcomes
from gsbcli.analysis.prediction import about_model
from gsbcli.analysis.starting import start_time, starting_cells
from gsbcli.analysis.transitions import mean_paths, transition_table
from gsbcli.config.schema import Config
from gsbcli.errors import UsageError
from gsbcli.io import keys
from gsbcli.io.course import TimeCourse
from gsbcli.io.h5ad import add_details, set_record
from gsbcli.io.hdf5 import storable_columns
from gsbcli.io.record import make_record
from gsbcli.model.fitted import Model
from gsbcli.model.journey import within_range
from gsbcli.training.fitting import refit

_SENSITIVITY_FACTOR = 5


def span_of(model: Model, start: float | str | None, end: float | None) -> tuple[list[float], float]:
    """The starting times and the end."""
    times = model.course.snapshot_times
    end = times[-1] if end is None else within_range(model, end, "--to")
    if isinstance(start, str):
        return [time for time in times if time < end] or times[1:], end
    first = start_time(model, start)
    if first == end:
        raise UsageError(
            f"--from and --to are both {end:g}. Give a later --to for fates, or an earlier one for origins."
        )
    return [first], end


def find_fates(model: Model, config: Config) -> ad.AnnData:
    model.require_time_course("fates")
    names, settings = model.require_labels().categories, config.fates
    starts, end = span_of(model, settings.start, settings.to)
    cells, backward = starting_cells(model.course, starts, settings, config.data.encoding), end < starts[0]
    samples = settings.samples or default_samples(len(cells.times))
    outcomes = simulate_outcomes(model, cells, end, samples, config)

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
    adata.uns[keys.TRANSITIONS] = transition_table(model, backward, config)
    adata.uns[keys.MEAN_PATHS] = mean_paths(model, cells, end, config)
    details = {"noise": model.noise, "starts": starts, "end": end, "samples": samples, "labels": list(names)}
    set_record(adata, make_record("fates", config, ["fates"], **about_model(model) | details))

    shares = {f"noise {model.noise:.3g}": outcomes.shares}
    if settings.sensitivity:
        shares |= _add_sensitivity(adata, model, cells, end, samples, outcomes, config)
    means = [np.average(values, axis=0, weights=obs[keys.WEIGHT]) for values in shares.values()]
    console.table(
        f"{'Origins' if backward else 'Fates'} at time {end:g} of {len(cells.times):,} cells, "
        f"{samples} paths each:",
        ("label", *(f"share at {name}" for name in shares)),
        [row for row in zip(names, *means, strict=True) if any(row[1:])],
    )
    console.info(
        f"These figures assume noise {model.noise:.3g}, which snapshots do not determine. "
        "Low noise is overconfident.\n--sensitivity shows how much they move, and `gsb validate "
        "--clone-key` can choose it."
    )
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
    config: Config,
) -> dict[str, np.ndarray]:
    """Fit again at a lower and a higher noise, and simulate with the same random numbers."""
    shares, summary = {}, []
    for key, factor in (
        (keys.FATES_LOWER_NOISE, 1 / _SENSITIVITY_FACTOR),
        (keys.FATES_HIGHER_NOISE, _SENSITIVITY_FACTOR),
    ):
        noise = float(f"{model.noise * factor:.6g}")
        with console.quietly():
            other = refit(model, noise, config)
        values = shares[f"noise {noise:.3g}"] = simulate_outcomes(other, cells, end, samples, config).shares
        adata.obsm[key] = _by_label(values, cells)
        moved = float(np.abs(values - usual.shares).sum(axis=1).mean() / 2)
        switched = float((values.argmax(axis=1) != usual.shares.argmax(axis=1)).mean())
        summary.append({"noise": noise, "mean_total_variation": moved, "share_with_other_top_fate": switched})
        console.info(
            f"At noise {noise:.3g}, a cell's probabilities move by {moved:.2f} on average, and "
            f"{switched:.0%} change their likeliest label."
        )
    add_details(adata, sensitivity=summary)
    return shares

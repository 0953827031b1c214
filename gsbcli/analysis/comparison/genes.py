"""The genes whose course over time differs most between two arms."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.analysis.comparison.uncertainty import Estimate, common_times, is_shared, units_at
from gsbcli.analysis.fates.expression import log_expression
from gsbcli.data.course import TimeCourse
from gsbcli.io.artifacts.provenance import rows_of

COLUMNS = ["gene", "difference", "time", "score", "rank"]


def differing_genes(arms: tuple[TimeCourse, TimeCourse], cells: ad.AnnData, seed: int) -> pd.DataFrame:
    """`score` is the root mean square over times of the difference, less what its noise alone would give."""
    rng, genes = np.random.default_rng(seed), cells.var_names.to_numpy(object)
    if not (times := [time for time in common_times(arms) if not is_shared(arms, time)]):
        return pd.DataFrame(columns=COLUMNS)
    units = [units_at(arms, time, rng)[0] for time in times]
    treated, baseline = (_estimates(arm, [at[side] for at in units], cells) for side, arm in enumerate(arms))
    differences = np.array(
        [ours.value - theirs.value for ours, theirs in zip(treated, baseline, strict=True)]
    )
    variances = np.nan_to_num([one.variance for one in treated]) + np.nan_to_num(
        [one.variance for one in baseline]
    )
    excess, widest = (differences**2 - variances).mean(axis=0), np.abs(differences).argmax(axis=0)
    columns = {
        "gene": genes,
        "difference": differences[widest, np.arange(len(genes))],
        "time": np.array(times)[widest],
        "score": np.sqrt(excess.clip(min=0)),
    }
    table = pd.DataFrame(columns).iloc[np.argsort(-excess, kind="stable")]
    return table.assign(rank=np.arange(len(genes)) + 1).reset_index(drop=True)


def _estimates(arm: TimeCourse, units: list[list[np.ndarray]], cells: ad.AnnData) -> list[Estimate]:
    """Each gene's mean log expression at each time, from the `units` of that time."""
    groups = [unit for own in units for unit in own]
    sizes = np.array([len(group) for group in groups])
    rows, numbers = (
        rows_of(arm, cells, "The data")[np.concatenate(groups)],
        np.repeat(np.arange(len(groups)), sizes),
    )
    means = np.zeros((len(groups), cells.n_vars))
    for places, block in log_expression(cells, rows):
        own = numbers[places]
        weights = sparse.csr_matrix((1 / sizes[own], (own, np.arange(len(own)))), (len(groups), len(own)))
        means += (weights @ block).toarray()
    return [
        Estimate.from_units(part) for part in np.split(means, np.cumsum([len(own) for own in units])[:-1])
    ]

"""The genes that go with each fate."""

import pandas as pd
from anndata import AnnData

from gsbcli.analysis.fates.drivers import gene_trends, has_varying_fates, rank_drivers
from gsbcli.api.parameters import documented
from gsbcli.api.session import session
from gsbcli.config.loading import ConfigSource
from gsbcli.data.experiment import Condition, chosen_arms, for_each_arm
from gsbcli.errors import listing
from gsbcli.io.artifacts.arms import COLUMN, join_tables, split_arms
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.log import silenced, warn


@documented
def drivers(
    fates: AnnData,
    data: AnnData,
    *,
    condition: str | None = None,
    key_added: str | None = None,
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
        The cells with their measured expression, as from `preprocess`. They may be backed by a file.
    key_added
        Also write the table to `data.uns[key_added]` (default: change no input).
    {shared}

    Returns
    -------
    DataFrame
        A row for each `fate` and `gene`, with `correlation`, `effect`, `p_value`, `q_value`, `rank`, the
        `score` that it goes by, and `n_expressing`. With conditions, the first column is `condition`.

    Examples
    --------
    >>> ranking = gsbcli.drivers(fates, cells)
    >>> int(ranking["rank"].min())
    1
    """
    with session(locals(), "drivers", "data") as settings:
        arms = _arms_of(fates, data, settings.data.condition)
        table = join_tables(for_each_arm(arms, lambda arm: rank_drivers(arm, data)))
        if key_added:
            data.uns[key_added] = table.rename(index=str)
        return table


@documented
def driver_trends(
    fates: AnnData,
    data: AnnData,
    drivers: pd.DataFrame,
    *,
    trend_genes: int | None = None,
    condition: str | None = None,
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
    with session(locals(), "drivers", "data") as settings:
        arms = _arms_of(fates, data, settings.data.condition)
        kept = drivers[drivers["rank"] <= (settings.drivers.trend_genes or data.n_vars)]
        with silenced():
            trends = for_each_arm(arms, lambda arm: gene_trends(arm, data, settings.seed))
        names = [
            name for name in (COLUMN, "fate", "gene") if name in kept and (name != COLUMN or None not in arms)
        ]
        return kept[names].merge(join_tables(trends), how="inner")


def _arms_of(fates: AnnData, data: AnnData, condition: str | None) -> dict[Condition, AnnData]:
    """An arm whose cells all have the same fates, such as a knockout with one way to go, has no drivers."""
    check_record(record_of(fates), ("fates",), "The first argument")
    arms = chosen_arms(split_arms(fates), condition)
    varying = {name: arm for name, arm in arms.items() if has_varying_fates(arm)}
    if varying and (others := [name for name in arms if name not in varying]):
        warn(f"All starting cells of {listing(others)} have the same fates, so there are no drivers there.")
    return varying or arms

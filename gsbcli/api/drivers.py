"""The genes that go with each fate."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from gsbcli.analysis.genes.ancestry import JOINT, Ancestry
from gsbcli.analysis.genes.drivers import (
    Contrast,
    FateCurves,
    against_all,
    against_sister,
    fate_curves,
    rank_drivers,
)
from gsbcli.analysis.genes.expression import measured_genes
from gsbcli.api.ancestry import ancestries_of
from gsbcli.api.parameters import documented
from gsbcli.api.session import FilePath, session
from gsbcli.config.analyses import DriversSettings
from gsbcli.config.loading import ConfigSource
from gsbcli.config.schema import Config
from gsbcli.data.course import matching_time
from gsbcli.data.experiment import Condition, for_each_arm
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io.artifacts.arms import COLUMN, join_tables
from gsbcli.log import logger, warn

# Beyond that many rows, the trends of all genes would be slower to write than to find, and too large to open.
_MOST_TRENDS, _TRENDS_OF_A_FATE = 200_000, 500


@documented
def drivers(
    fates: AnnData,
    data: AnnData,
    *,
    fate: str | Sequence[str] | None = None,
    versus: str | Sequence[str] | None = None,
    at: float | None = None,
    gene_list: FilePath | None = None,
    condition: str | None = None,
    key_added: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> pd.DataFrame:
    """Rank genes by their association with each fate, and tell when each comes on.

    Parameters
    ----------
    fates
        From `fates`.
    data
        The cells with their measured expression, as from `preprocess`. They may be backed by a file. Their
        `.raw` is used if it has more genes.
    fate
        The fates to rank genes for. A label that is gone by the end stands for the fates that its cells take
        (default: all).
    versus
        Set `fate` against this sister, among the cells that are bound for either. Several fates on one side
        are then taken as one (default: against all other fates, among all starting cells).
    at
        Use the cells of this time alone (default: all starting cells).
    gene_list
        A file with the only genes to rank, such as the transcription factors (default: all).
    key_added
        Also write the table to `data.uns[key_added]` (default: change no input).
    {shared}

    Returns
    -------
    DataFrame
        A row for each `fate` and `gene`, with `correlation`, `effect`, `p_value`, `q_value`, `rank`, the
        `score` that it goes by, and `n_expressing`. A gene that goes with the fate has the times of its
        `onset` and `peak`. `warning` names a fate that has only a few cells. With conditions, the first
        column is `condition`, and with a sister the last is `versus`.

    Examples
    --------
    >>> ranking = gsbcli.drivers(fates, cells)
    >>> int(ranking["rank"].min())
    1
    >>> early = gsbcli.drivers(fates, cells, fate="neuron", versus="skin", at=1)
    >>> str(cells.var.loc[early["gene"][0], "true_driver"])
    'neuron'
    """
    with session(locals(), "drivers", "data") as settings:
        table = _ranked(fates, data, settings)[0]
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
    """Give each gene's measured expression over time, along each fate. `trends` gives it with bands.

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
        A row for each `fate` and `gene`, and a column `time_<t>` for each of 25 even times. Between
        snapshots, the values lie on straight lines.

    Examples
    --------
    >>> trends = gsbcli.driver_trends(fates, cells, gsbcli.drivers(fates, cells), trend_genes=3)
    >>> list(trends.columns[:3])
    ['fate', 'gene', 'time_0']
    """
    with session(locals(), "drivers", "data") as settings:
        arms, genes = ancestries_of(fates, data, settings), measured_genes(data)
        kept = drivers[drivers["rank"] <= (settings.drivers.trend_genes or np.inf)]
        genes = genes.only(np.flatnonzero(genes.var.index.isin(kept["gene"])))

        def curves(arm: Ancestry) -> FateCurves:
            known = [name for name in kept["fate"].unique() if arm.knows(name)]
            return fate_curves(arm.with_groups({name: arm.members(name, "fate") for name in known}), genes)

        return _trends({name: curves(arm) for name, arm in arms.items()}, kept)


def drivers_with_trends(fates: AnnData, data: AnnData, settings: Config) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables of the command, from one pass over the expression."""
    ranking, curves = _ranked(fates, data, settings)
    count = settings.drivers.trend_genes
    if count is None and len(ranking) > _MOST_TRENDS and ranking["rank"].max() > _TRENDS_OF_A_FATE:
        count = _TRENDS_OF_A_FATE
        logger.info(f"Trends are written for each fate's {count} top genes. `trend_genes=` gives more.")
    return ranking, _trends(curves, ranking[ranking["rank"] <= (count or np.inf)])


def _trends(curves: Mapping[Condition, FateCurves], wanted: pd.DataFrame) -> pd.DataFrame:
    def rows_of(arm: Condition) -> pd.DataFrame:
        rows = wanted if arm is None or COLUMN not in wanted else wanted[wanted[COLUMN] == arm]
        return rows.drop_duplicates(["fate", "gene"]).reset_index(drop=True)

    return join_tables({arm: own.table(rows_of(arm)) for arm, own in curves.items()})


def _ranked(
    fates: AnnData, data: AnnData, settings: Config
) -> tuple[pd.DataFrame, dict[Condition, FateCurves]]:
    asked, arms, genes = settings.drivers, ancestries_of(fates, data, settings), measured_genes(data)
    if asked.versus and not asked.fate:
        raise UsageError("`versus=` names the sister of a fate. Name that fate with `fate=`.")
    if asked.gene_list:
        genes = genes.listed(Path(asked.gene_list), settings.data.encoding)
    # An arm may have no drivers, such as a knockout with one way to go. That stops only a lone arm.
    questions, refusals = {}, {}
    for name, arm in arms.items():
        try:
            questions[name] = _question(arm, asked)
        except GsbError as error:
            refusals[name] = error
    if not questions:
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        warn(f"There are no drivers in the condition {name!r}. {refusal}")
    found = for_each_arm(questions, lambda question: rank_drivers(*question, genes))
    ranking = join_tables({name: table for name, (table, _) in found.items()})
    if doubts := list(filter(None, ranking["warning"].unique())):
        warn(f"Some drivers rest on very few cells, so they may be chance: {'; '.join(doubts[:8])}.")
    if asked.versus:
        ranking["versus"] = JOINT.join(asked.versus)
    return ranking, {name: curves for name, (_, curves) in found.items()}


def _question(ancestry: Ancestry, asked: DriversSettings) -> tuple[Ancestry, Contrast]:
    tested, cells = ancestry.is_start, "starting cells"
    if asked.at is not None:
        times = np.unique(ancestry.times).tolist()
        if (time := matching_time(asked.at, times)) is None:
            raise UsageError(f"`at={asked.at:g}` is not a time of these fates. They are: {listing(times)}.")
        tested, cells = ancestry.times == time, f"cells at time {time:g}"
        tested = tested & ancestry.is_start if ancestry.is_start[tested].any() else tested
    groups = {name: ancestry.members(name, "fate") for name in asked.fate}
    if asked.versus:
        own = list(dict.fromkeys(fate for members in groups.values() for fate in members))
        sisters = list(
            dict.fromkeys(fate for name in asked.versus for fate in ancestry.members(name, "versus"))
        )
        if both := [fate for fate in own if fate in sisters]:
            raise UsageError(
                f"`fate=` and `versus=` both lead to {listing(both)}. Name fates that part ways."
            )
        names = JOINT.join(asked.fate), JOINT.join(asked.versus)
        ancestry = ancestry.with_groups(dict(zip(names, (own, sisters), strict=True)))
        contrast, cells = against_sister(ancestry, tested, *names), f"{cells} that are bound for either fate"
    else:
        ancestry = ancestry.with_groups(groups)
        contrast = against_all(ancestry, tested, list(groups) or ancestry.fates)
    advice = "Find fates with `start='all'`." if asked.at is None else "Give a later `at=`."
    if (count := contrast.tested.sum()) - len(np.unique(ancestry.times[contrast.tested])) < 3:
        raise GsbError(f"Drivers need more than {count} {cells}. {advice}")
    if not contrast.fates:
        raise GsbError(f"All {cells} have the same fates, so no gene can go with one. {advice}")
    if alike := [name for name in groups if not asked.versus and name not in contrast.fates]:
        warn(f"All {cells} have the same chance of {listing(alike)}, so no gene can go with it.")
    return ancestry, contrast

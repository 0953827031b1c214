"""Any gene's measured expression over time."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from gsbcli.analysis.genes.expression import MeasuredGenes, measured_genes
from gsbcli.analysis.genes.trends import trends_by_fate, trends_by_label
from gsbcli.api.ancestry import ancestries_of
from gsbcli.api.fates import fates as find_fates
from gsbcli.api.parameters import documented
from gsbcli.api.session import FilePath, session
from gsbcli.config.loading import ConfigSource
from gsbcli.config.schema import Config
from gsbcli.data.course import TimeCourse
from gsbcli.data.experiment import Condition
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.arms import join_tables
from gsbcli.io.artifacts.h5ad import details_of
from gsbcli.io.cells import check_cells, data_settings, groups_in, labels_of, split_course
from gsbcli.io.times.column import read_times
from gsbcli.log import warn

TOP_DRIVERS = 5  # of each fate


@documented
def trends(
    data: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    by: str | None = None,
    fates: AnnData | None = None,
    drivers: pd.DataFrame | None = None,
    gene_list: FilePath | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    condition_key: str | None = None,
    replicate_key: str | None = None,
    condition: str | None = None,
    shared_start: bool | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> pd.DataFrame:
    """Give each gene's mean log expression at each time, with a 95% band.

    Parameters
    ----------
    data
        Cells with their measured expression, which may be raw counts, and their times. They need no
        embedding unless fates must be found. Their `.raw` is used if it has more genes.
    genes
        The genes to follow (default: all, unless `drivers` or `gene_list` is given).
    by
        "fate" weights the cells by their part in each fate's ancestry, and "label" takes each label's own
        cells. Both keep conditions apart. "condition" takes each arm's cells, and "all" pools them
        (default: the first of these that `fates` and the cells' columns allow).
    fates
        From `fates` (default: with `by="fate"`, they are found from `data`).
    drivers
        From `drivers`. The five top genes of each fate are followed too (default: none).
    gene_list
        A file with further genes to follow (default: none).
    {shared}

    Returns
    -------
    DataFrame
        A row for each `fate` or `label`, `gene` and `time` that has cells, with the `mean`, its band from
        `low` to `high`, and the effective `n_cells`. `interval_from` is "replicates" where the band covers
        how those differ, and otherwise "cells". With conditions, the first column is `condition`.

    Examples
    --------
    >>> table = gsbcli.trends(cells, ["G1", "G2"], by="all")
    >>> table.shape[0], list(table.columns[:5])
    (10, ['gene', 'time', 'mean', 'low', 'high'])
    >>> gsbcli.pl.trends(gsbcli.trends(cells, "G1", fates=fates)).savefig("G1.pdf")
    """
    with session(locals(), "trends", "data") as settings:
        check_cells(data, "The first argument")
        followed, by = _followed(data, drivers, settings), settings.trends.by
        if by == "fate" or (by is None and fates is not None):
            fates = find_fates(data, start="all", config=settings) if fates is None else fates
            return join_tables(_by_fate(data, fates, followed, settings))
        return join_tables(_by_label(data, fates, followed, settings))


def _followed(data: AnnData, drivers: pd.DataFrame | None, settings: Config) -> MeasuredGenes:
    genes, names = measured_genes(data), list(settings.trends.genes)
    if settings.trends.gene_list:
        names += list(genes.listed(Path(settings.trends.gene_list), settings.data.encoding).names)
    if drivers is not None:
        if not isinstance(drivers, pd.DataFrame) or not {"gene", "rank"} <= set(drivers):
            raise UsageError("`drivers=` must be the table that `gsbcli.drivers` makes.")
        names += list(drivers[drivers["rank"] <= TOP_DRIVERS].sort_values("rank", kind="stable")["gene"])
    return genes.named(names) if names else genes


def _by_fate(
    data: AnnData, fates: AnnData, genes: MeasuredGenes, settings: Config
) -> dict[Condition, pd.DataFrame]:
    key = data_settings(data, settings.data).replicate_key
    if key is None and details_of(fates).replicate_key in data.obs:
        key = details_of(fates).replicate_key
    replicates = groups_in(data.obs, key, "replicate_key").codes if key else None
    return {
        name: trends_by_fate(arm, genes, None if replicates is None else replicates[arm.rows])
        for name, arm in ancestries_of(fates, data, settings).items()
    }


def _by_label(
    data: AnnData, fates: AnnData | None, genes: MeasuredGenes, settings: Config
) -> dict[Condition, pd.DataFrame]:
    """The columns that fates were found with need no repeating."""
    read, by = settings.data, settings.trends.by
    if fates is not None:
        details = details_of(fates)
        used = (details.data or {}) | details.model_dump(
            include={"label_key", "condition_key", "replicate_key"}
        )
        read = read.model_validate(used | read.model_dump(exclude_unset=True))
    read = data_settings(data, read)
    times = read_times(data.obs, read)
    labels = labels_of(data.obs, read.label_key or None, "label_key") if by in (None, "label") else None
    if by == "label" and labels is None:
        raise UsageError("`by='label'` needs the column of the labels, `label_key=`.")
    if by == "condition" and not read.condition_key:
        raise UsageError("`by='condition'` needs the column of the arms, `condition_key=`.")
    timed = ~np.isnan(times)
    if labels is not None and (missing := int(labels[timed].isna().sum())):
        warn(f"{missing:,} cells have no label, so they are in no trend. `by='all'` takes every cell.")
    course = TimeCourse(pd.RangeIndex(data.n_obs), np.zeros((data.n_obs, 0)), times, "", labels).take(timed)
    if by == "all" and read.condition is None:
        read = read.model_copy(update={"condition_key": None, "shared_start": False})
    return {
        name: trends_by_label(
            genes,
            arm.names.to_numpy(),
            arm.times,
            arm.labels,
            None if arm.replicates is None else arm.replicates.codes,
        )
        for name, arm in split_course(course, data.obs[timed], read).items()
    }

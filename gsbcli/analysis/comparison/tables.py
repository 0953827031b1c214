"""Set each arm against the baseline."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import anndata as ad
import pandas as pd

from gsbcli.analysis.comparison import distances, genes, shares
from gsbcli.analysis.comparison.uncertainty import CELLS, FEWEST_CELLS, common_times
from gsbcli.analysis.fates.estimators import couplings_of
from gsbcli.analysis.fates.outcomes import has_labels_at
from gsbcli.config.analyses import CompareSettings, FatesSettings
from gsbcli.config.section import Runtime
from gsbcli.data.course import TimeCourse, matching_time
from gsbcli.data.experiment import Arm
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.log import about, note_choice, silenced, warn
from gsbcli.progress import track
from gsbcli.transport.couplings import Couplings

_CONTROL = re.compile(
    r"(?i)(control|ctrl?|ctl|wt|wild.?type|untreated|unstim(ulated)?|vehicle|dmso|mock|sham|pbs)"
)
_PAIR = ["condition", "baseline"]


class Comparison(NamedTuple):
    """What `gsbcli.compare` returns. Each table starts with the columns `condition` and `baseline`."""

    shares: pd.DataFrame
    distances: pd.DataFrame
    genes: pd.DataFrame

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(table):,} rows)" for name, table in self._asdict().items())
        pooled = self.shares.loc[
            self.shares["start_label"] == shares.ALL, [*_PAIR, "fate", *shares.COLUMNS[4:7]]
        ]
        return f"Comparison with the tables {sizes}\n{pooled.round(3).to_string(index=False, max_rows=12)}"


def compare_arms(
    models: Mapping[str, Arm],
    cells: ad.AnnData | None,
    settings: CompareSettings,
    fates: FatesSettings,
    runtime: Runtime,
) -> Comparison:
    """`cells` holds the measured expression."""
    baseline = _baseline(list(models), settings.baseline)
    pairs = {name: (one.course, models[baseline].course) for name, one in models.items() if name != baseline}
    ends = {name: _ends(name, pair, settings.to) for name, pair in pairs.items()}
    labelled = [name for name in pairs if all(map(has_labels_at, pairs[name], ends[name]))]
    arms = _arm_shares(models, fates, runtime) if labelled else {}
    has_genes = cells is not None and cells.X is not None and cells.n_vars > 0
    found: tuple[dict[str, pd.DataFrame], ...] = ({}, {}, {})
    with track("Comparing arms", len(pairs)) as show:
        for done, (name, pair) in enumerate(pairs.items(), 1):
            with silenced(), about(f"Comparing {name!r} with {baseline!r}"):
                if name in labelled:
                    table = shares.share_differences(arms[name], arms[baseline], ends[name])
                    found[0][name] = table.assign(end=ends[name][0])
                found[1][name] = distances.distances_over_time(pair, runtime.seed)
                if has_genes:
                    found[2][name] = genes.differing_genes(pair, cells, runtime.seed)
            show(done)
    columns = [*shares.COLUMNS, "end"], distances.COLUMNS, genes.COLUMNS
    result = Comparison(*(_joined(tables, baseline, own) for tables, own in zip(found, columns, strict=True)))
    if unlabelled := [name for name in pairs if name not in labelled]:
        warn(
            f"No fates are compared for {listing(unlabelled)}: "
            "they need labels (`label_key=`) at the last time."
        )
    _warn_of_intervals(result, models[baseline].course)
    return result


def _baseline(names: list[str], asked: str | None) -> str:
    if asked is not None and asked not in names:
        raise UsageError(
            f"`baseline={asked!r}` is not an arm. They are: {listing(names)}.{near_match(asked, names)}"
        )
    if asked is None:
        asked = next(filter(_CONTROL.fullmatch, names), names[0])
        note_choice(f"The baseline is {asked!r}. `baseline=` picks another.")
    return asked


def _ends(name: str, pair: tuple[TimeCourse, TimeCourse], asked: float | None) -> tuple[float, float]:
    """Fates are compared at one time wherever the arms have one, since they change with it."""
    common = [time for time in common_times(pair) if time > max(arm.snapshot_times[0] for arm in pair)]
    if asked is not None:
        if (end := matching_time(asked, common) if common else None) is None:
            raise UsageError(
                f"`to={asked:g}` must be a time after the first that both {name!r} and the baseline have. "
                f"They have: {listing(common)}."
            )
        return end, end
    if common:
        return common[-1], common[-1]
    ends = pair[0].snapshot_times[-1], pair[1].snapshot_times[-1]
    warn(
        f"{name!r} and the baseline have no later time in common, so fates at {ends[0]:g} are compared with "
        f"those at {ends[1]:g}. A difference may be that of the times."
    )
    return ends


def _arm_shares(
    models: Mapping[str, Arm], fates: FatesSettings, runtime: Runtime
) -> dict[str, shares.ArmShares]:
    same = fates.model_copy(update={"samples": None})

    def of_arm(model: Arm) -> shares.ArmShares:
        def couple_cells(course: TimeCourse, resamples: int) -> Couplings:
            return couplings_of(replace(model, course=course), same, runtime, resamples)

        return shares.ArmShares(model.course, couple_cells, runtime)

    return {name: of_arm(model) for name, model in models.items()}


def _joined(tables: Mapping[str, pd.DataFrame], baseline: str, columns: list[str]) -> pd.DataFrame:
    parts = [table.assign(condition=name, baseline=baseline) for name, table in tables.items() if len(table)]
    return (pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()).reindex(columns=_PAIR + columns)


def _warn_of_intervals(result: Comparison, baseline: TimeCourse) -> None:
    table = result.shares if len(result.shares) else result.distances[result.distances["high"] != 0]
    if not len(names := table.loc[table["interval_from"] == CELLS, "condition"].unique()):
        return
    advice = (
        "`replicate_key=` names the column with the replicates."
        if baseline.replicates is None
        else f"Both arms need two or more replicates, each with {FEWEST_CELLS} cells or more."
    )
    warn(
        f"The intervals for {listing(names)} cover only the sampling of cells. Dishes and animals differ by "
        f"more than that, so the true uncertainty is larger. {advice}"
    )

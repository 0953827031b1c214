"""Set each arm against the baseline."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gsbcli.analysis.comparison import distances, shares
from gsbcli.analysis.comparison.uncertainty import CELLS, FEWEST_CELLS, REPLICATES, common_times, is_shared
from gsbcli.analysis.fates.estimators import couplings_of
from gsbcli.analysis.fates.outcomes import has_labels_at
from gsbcli.analysis.genes import responses
from gsbcli.analysis.genes.expression import MeasuredGenes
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


class _ThreeTables(NamedTuple):
    shares: pd.DataFrame
    distances: pd.DataFrame
    genes: pd.DataFrame


class Comparison(_ThreeTables):
    """What `gsbcli.compare` returns. Each table starts with the columns `condition` and `baseline`.

    It unpacks as its first three, as scripts expect.
    """

    genes_by_label: pd.DataFrame = pd.DataFrame(columns=_PAIR + responses.BY_LABEL_COLUMNS)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self._asdict() | {"genes_by_label": self.genes_by_label}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(table):,} rows)" for name, table in self.tables.items())
        pooled = self.shares.loc[
            self.shares["start_label"] == shares.ALL, [*_PAIR, "fate", *shares.COLUMNS[4:7]]
        ]
        return f"Comparison with the tables {sizes}\n{pooled.round(3).to_string(index=False, max_rows=12)}"


def compare_arms(
    models: Mapping[str, Arm],
    genes: MeasuredGenes | None,
    rows: Mapping[str, np.ndarray],
    settings: CompareSettings,
    fates: FatesSettings,
    runtime: Runtime,
) -> Comparison:
    """`rows` says where the cells of each arm are among those of `genes`."""
    baseline = _baseline(list(models), settings.baseline)
    pairs = {name: (one.course, models[baseline].course) for name, one in models.items() if name != baseline}
    ends = {name: _ends(name, pair, settings.to) for name, pair in pairs.items()}
    labelled = [name for name in pairs if all(map(has_labels_at, pairs[name], ends[name]))]
    arms = _arm_shares(models, fates, runtime) if labelled else {}
    found: tuple[dict[str, pd.DataFrame], ...] = ({}, {}, {}, {})
    with track("Comparing arms", len(pairs)) as show:
        for done, (name, pair) in enumerate(pairs.items(), 1):
            with silenced(), about(f"Comparing {name!r} with {baseline!r}"):
                if name in labelled:
                    table = shares.share_differences(arms[name], arms[baseline], ends[name])
                    found[0][name] = table.assign(end=ends[name][0])
                found[1][name] = distances.distances_over_time(pair, runtime.seed)
                if genes is not None:
                    cells = _compared_cells(pair, (rows[name], rows[baseline]))
                    found[2][name] = responses.pooled_responses(cells, genes)
                    found[3][name] = responses.responses_by_label(cells, genes)
            show(done)
    columns = (
        [*shares.COLUMNS, "end"],
        distances.COLUMNS,
        responses.POOLED_COLUMNS,
        responses.BY_LABEL_COLUMNS,
    )
    joined = [_joined(tables, baseline, own) for tables, own in zip(found, columns, strict=True)]
    result = Comparison(*joined[:3])
    result.genes_by_label = joined[3]
    if unlabelled := [name for name in pairs if name not in labelled]:
        warn(
            f"No fates are compared for {listing(unlabelled)}: "
            "they need labels (`label_key=`) at the last time."
        )
    _warn_of_intervals(result, models[baseline].course)
    _warn_of_cells_left_out({name: one.course for name, one in models.items()}, result)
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
        def couple_cells(course: TimeCourse) -> Couplings:
            return couplings_of(replace(model, course=course), same, runtime)

        return shares.ArmShares(model.course, couple_cells, runtime)

    return {name: of_arm(model) for name, model in models.items()}


def _compared_cells(pair: tuple[TimeCourse, TimeCourse], rows: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
    """Those of the times at which each arm has cells of its own. A replicate of one name has one number."""
    times = [time for time in common_times(pair) if not is_shared(pair, time)]
    columns = [
        {"row": own, "time": arm.times, "treated": arm is pair[0]}
        | {"label": np.asarray(arm.labels, object), "replicate": np.asarray(arm.replicates, object)}
        for arm, own in zip(pair, rows, strict=True)
    ]
    cells = pd.concat([pd.DataFrame(own) for own in columns], ignore_index=True)
    cells["replicate"] = pd.factorize(cells["replicate"], sort=True)[0]
    cells["label"] = pd.Categorical(
        cells["label"], list(dict.fromkeys(pair[1].label_names + pair[0].label_names))
    )
    return cells[cells["time"].isin(times)]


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
    also = " and p-values" * bool((result.genes["evidence_from"] == CELLS).any())
    warn(
        f"The intervals{also} for {listing(names)} cover only the sampling of cells. Dishes and animals "
        f"differ by more than that, so the true uncertainty is larger. {advice}"
    )


def _warn_of_cells_left_out(arms: Mapping[str, TimeCourse], result: Comparison) -> None:
    def counted(columns: Mapping[str, pd.Categorical | None]) -> str:
        counts = {name: column.isna().sum() for name, column in columns.items() if column is not None}
        return ", ".join(f"{count:,} cells of {name!r}" for name, count in counts.items() if count)

    # A shared start needs no replicates.
    first, second, *_ = arms.values()
    shared = first.snapshot_times[0] if is_shared((first, second), first.snapshot_times[0]) else np.nan
    replicates = {name: arm.take(arm.times != shared).replicates for name, arm in arms.items()}
    sources = {
        *result.shares["interval_from"],
        *result.distances["interval_from"],
        *result.genes["evidence_from"],
    }
    if REPLICATES in sources and (cells := counted(replicates)):
        warn(
            f"{cells} have no replicate, and are left out. If they are mostly of one type, that will pass "
            "for an effect. Give them a replicate, or use every cell with `replicate_key=''`."
        )
    if len(result.genes_by_label) and (cells := counted({name: arm.labels for name, arm in arms.items()})):
        warn(f"{cells} have no label, and are left out of the genes by label.")

"""The first screen: the lineage graph, the main fates with their genes, and what a treatment changed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress

import pandas as pd

from gsbcli.analysis.comparison.shares import ALL
from gsbcli.analysis.genes.false_discovery import SIGNIFICANT
from gsbcli.data.experiment import Condition
from gsbcli.pl.fates_figure import Fates, reached
from gsbcli.pl.lineage_figure import draw_lineage
from gsbcli.pl.style import percent, short
from gsbcli.pl.tables import by_condition
from gsbcli.report.parts import NEEDS_LABELS, Picture, counted, joined, picture
from gsbcli.report.results import Results

_GRAPH_INCHES = 5.8, 4.9  # its room in a window of 1366 × 680
_MOST_FATES, _MOST_FATES_BESIDE_CHANGES, _LEAST_SHARE = 12, 5, 0.005
_MOST_NAMED = 3


@dataclass(frozen=True)
class Bar:
    name: str
    colour: str
    genes: list[str]
    shares: list[tuple[str, float]]  # in each condition: as text, and as a part of the longest bar


@dataclass(frozen=True)
class MainFates:
    title: str
    note: str
    arms: list[str] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)


@dataclass(frozen=True)
class Findings:
    graph: Picture | None
    no_graph: str
    fates: MainFates
    changes: list[tuple[str, str]]  # a topic, and what is known of it


def findings_of(results: Results) -> Findings:
    is_unlabelled = results.data is not None and not results.data.has_labels
    changes = list(_changes(results))
    return Findings(
        _graph(results) if results.lineage else None,
        NEEDS_LABELS if is_unlabelled else "`gsb lineage` adds this.",
        _main_fates(results, _MOST_FATES_BESIDE_CHANGES if changes else _MOST_FATES)
        if results.fates
        else MainFates(
            "Main fates", "These need labels too." if is_unlabelled else "`gsb fates` adds these."
        ),
        changes,
    )


def _graph(results: Results) -> Picture:
    palette = results.data.palette if results.data else None
    colours = {name: palette[name] for name in palette.names} if palette else {}
    time_key = results.folder.results["lineage"].details.time_key
    figure = draw_lineage(results.lineage, colours, time_key, room=_GRAPH_INCHES)
    return picture(
        "lineage", figure, "A band is a label's share of the cells. An arrow shows when it converts."
    )


def first_shares(fates: Fates) -> pd.Series:
    """Of the cells of the first time, as `compare` has them. Later cells would count a fate again."""
    weights = fates.weights * (fates.cells.times == _first_time(fates))
    return pd.Series(weights @ fates.probabilities / max(weights.sum(), 1e-300), fates.shares.index)


def _first_time(fates: Fates) -> float:
    return max(fates.details.starts, key=lambda start: abs(start - fates.details.end))


def later_fates(arms: Mapping[Condition, Fates]) -> list[str]:
    """Those that only the cells of later times reach, as when a type's ancestors were not sampled."""
    first = pd.concat(map(first_shares, arms.values()), axis=1).max(axis=1)
    overall = pd.concat([one.shares for one in arms.values()], axis=1).max(axis=1)
    return [name for name in reached(arms) if first[name] < _LEAST_SHARE < overall[name] / 2]


def whose_fates(fates: Fates) -> str:
    first = _first_time(fates)
    count = counted(int((fates.cells.times == first).sum()), f"{'chosen ' * fates.details.subset}cell")
    return f"the {count} of time {first:g}"


def _main_fates(results: Results, most: int) -> MainFates:
    arms = results.fates
    first, shares = next(iter(arms.values())), pd.concat(map(first_shares, arms.values()), axis=1).fillna(0)
    largest = shares.max(axis=1).sort_values(ascending=False, kind="stable")
    names, genes = (
        list(largest.index[largest >= min(_LEAST_SHARE, largest.max())]),
        _top_genes(results.drivers),
    )
    texts = {
        name: [(percent(one), round(one / largest.max(), 3)) for one in shares.loc[name]] for name in names
    }
    texts |= {name: [("later", 0.0)] * len(arms) for name in later_fates(arms)}
    bars = [
        Bar(short(name), results.data.palette[name] if results.data else "grey", genes.get(name, []), own)
        for name, own in list(texts.items())[:most]
    ]
    ends = {one.details.end for one in arms.values()}
    cells = whose_fates(first) if len(arms) == 1 else "each condition's first cells"
    note = f"What {cells} {'become by' if first.word == 'fate' else 'were at'} "
    note += f"time {first.details.end:g}" if len(ends) == 1 else "its own end"
    note += ", and the top genes" * any(bar.genes for bar in bars) + "."
    note += f" These are {most} of {len(texts)}." * (len(texts) > most)
    note += " A “later” fate comes only from cells of later times." * (len(bars) > len(names))
    return MainFates(f"Main {first.word}s", note, [short(arm, 16) for arm in arms if arm is not None], bars)


def _top_genes(drivers: pd.DataFrame | None) -> dict[str, list[str]]:
    if drivers is None:
        return {}
    clear = drivers[(drivers["q_value"] < SIGNIFICANT) & (drivers["correlation"] > 0)]
    best = clear.sort_values("correlation", ascending=False, kind="stable").drop_duplicates(["fate", "gene"])
    return {
        str(fate): [short(gene, 14) for gene in genes[:_MOST_NAMED]]
        for fate, genes in best.groupby("fate")["gene"]
    }


def fate_changes(shares: pd.DataFrame) -> str:
    """Of one condition's rows."""
    rows = shares[shares["start_label"] == ALL]
    rows = rows.sort_values("difference", key=abs, ascending=False, kind="stable")
    texts = [
        f"{short(row.fate)} {100 * row.difference:+.0f} points "
        f"({100 * row.low:+.0f} to {100 * row.high:+.0f})"
        for row in rows.itertuples()
    ]
    clear = list(compress(texts, (rows["low"] > 0) | (rows["high"] < 0)))
    return joined(clear, _MOST_NAMED) or f"no fate differs by more than chance; the largest is {texts[0]}"


def _changes(results: Results) -> Iterator[tuple[str, str]]:
    if not results.comparisons:
        if results.data and len(results.data.arms) > 1:
            yield "", "`gsb compare` tells what differs between the conditions."
        return
    tables = {part: by_condition(table) for part, table in results.comparisons.items()}
    arms = results.folder.first_arms(next(iter(tables.values())))
    tellers = {
        "shares": fate_changes,
        "distances": _parting,
        "genes": _responses,
        "genes_by_label": _responses,
    }
    for arm, rows in arms.items():
        told = {part: tellers[part](own[arm]) for part, own in tables.items() if arm in own}
        genes = told.get("genes_by_label", told.get("genes"))
        parts = [f"{told['shares']}." if "shares" in told else "", told.get("distances"), genes]
        # Several treatments have room for one finding each.
        texts = list(filter(None, parts))[: None if len(arms) == 1 else 1]
        yield _pair(arm, rows), " ".join(texts)


def _pair(arm: Condition, rows: pd.DataFrame) -> str:
    return f"{short(arm)} against {short(rows['baseline'].iloc[0])}:"


def _parting(distances: pd.DataFrame) -> str:
    if not len(apart := distances[distances["low"] > 0]):
        return "The populations differ by no more than chance at any time."
    times = joined(apart["time"].astype(float), 5)
    return f"The populations clearly differ at time{'s' * (len(apart) > 1)} {times}."


def _responses(genes: pd.DataFrame) -> str:
    """A table of all cells has only its top genes here, and in earlier releases no q-values."""
    if "label" not in genes:
        return f"The genes that differ most are {joined(genes['gene'][:_MOST_NAMED])}."
    if genes["q_value"].isna().all():
        return "Too few replicates have each label to test its genes."
    if not len(found := genes[genes["q_value"] < SIGNIFICANT]):
        return "Within the labels, no gene differs by more than chance."
    clearest = found.sort_values("q_value", kind="stable").drop_duplicates("gene")[:_MOST_NAMED]
    named = [
        f"{short(row.gene, 14)} {'up' if row.difference > 0 else 'down'} in {short(row.label)}"
        for row in clearest.itertuples()
    ]
    count = found["gene"].nunique()
    return f"Within labels, {counted(count, 'gene')} respond{'s' * (count == 1)}, first {joined(named)}."

"""The section on which label turns into which: the graph's arrows, and the flow of cells along them."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import pandas as pd

from gsbcli.analysis.genes.commitment import COLUMNS as COMMITMENT_COLUMNS
from gsbcli.data import keys
from gsbcli.data.experiment import Condition
from gsbcli.pl.plot_data import PlotData, label_counts
from gsbcli.pl.style import percent, short
from gsbcli.pl.tables import by_condition, read_table
from gsbcli.pl.transitions_figure import MOST_INTERVALS, draw_transitions, neighbouring
from gsbcli.report.parts import NEEDS_LABELS, PageSection, PageTable, arms_table, joined, picture, table
from gsbcli.report.results import Results

_LEAST_LISTED = 0.01
_MOST_NAMED = 12


def lineage_section(results: Results) -> PageSection:
    section, graph, data = PageSection("lineage", "Lineage"), results.lineage, results.data
    if graph:
        section.tables += islice(_graph_tables(graph), 1 if _is_edited(results) else None)
        if orphans := graph.get("no_sampled_ancestor"):
            section.notes.append(f"No ancestor was sampled for {joined(orphans, _MOST_NAMED)}.")
        section.notes.append("To correct the graph, edit its file and give that as `--lineage`.")
    if commitment := results.folder.results.get("commitment"):
        section.tables += _commitment_table(read_table(commitment.path, COMMITMENT_COLUMNS, "commitments"))
    if (fates := results.file("fates")) and data:
        tables = results.folder.first_arms(by_condition(fates.adata.uns[keys.TRANSITIONS]))
        _add_transitions(section, {arm: neighbouring(one) for arm, one in tables.items()}, data)
    else:
        is_unlabelled = data is not None and not data.has_labels
        section.absent = NEEDS_LABELS if is_unlabelled else "`gsb fates` adds the flow between labels."
    return section


def _is_edited(results: Results) -> bool:
    """Then only the edges are up to date."""
    return results.is_lineage_given and any("support" in edge for edge in results.lineage["edges"])


def _graph_tables(graph: Mapping[str, Any]) -> Iterator[PageTable]:
    def share(value: float | None) -> str:
        return "–" if value is None else percent(value)

    def edge(one: Mapping[str, Any]) -> tuple[Any, ...]:
        caught = "–" if (seen := one.get("intermediates")) is None else "yes" if seen else "no"
        when = _span(one) if {"start", "end"} <= set(one) else "–"
        return str(one["from"]), str(one["to"]), when, share(one.get("support")), caught

    if edges := graph["edges"]:
        columns = ("from", "to", "when", "support in resamplings", "cells caught between")
        yield table("The graph's arrows", columns, map(edge, edges))
    if rejected := graph.get("rejected_edges"):
        rows = [(str(one["from"]), str(one["to"]), share(one["support"])) for one in rejected]
        yield table("Arrows that only some resamplings have", ("from", "to", "support"), rows)
    if changes := graph.get("unexplained"):
        yield table(
            "Changes in a label's share that no conversion explains",
            ("label", "when", "expected", "observed", "likely cause"),
            [
                (str(one["label"]), _span(one), share(one["expected"]), share(one["observed"]), one["likely"])
                for one in changes
            ],
        )


def _commitment_table(times: pd.DataFrame) -> Iterator[PageTable]:
    def row(one: Mapping[Any, Any]) -> tuple[str, ...]:
        unknown = {"time": "not by the end", "low": "before the first time", "high": "after the last time"}
        when = (text if pd.isna(one[key]) else f"{one[key]:.4g}" for key, text in unknown.items())
        return str(one["from"]), str(one["to"]), *when

    if len(times):
        arms = {arm: map(row, own.to_dict("records")) for arm, own in by_condition(times).items()}
        title = "When half of a branch's cells are committed to it"
        yield arms_table(
            title, ("from", "to", "time", "at the earliest", "at the latest"), arms, is_open=True
        )


def _span(entry: Mapping[Any, Any]) -> str:
    return f"{entry['start']:g} to {entry['end']:g}"


def _add_transitions(section: PageSection, arms: Mapping[Condition, pd.DataFrame], data: PlotData) -> None:
    if not arms:
        section.absent = "No interval has labelled cells at both of its ends."
        return
    backward = any((steps["end"] < steps["start"]).any() for steps in arms.values())
    section.lead = (
        f"Where the cells of each label {'came from' if backward else 'go'}, from one time to the next."
    )
    caption = (
        "A bar is a label's share of the observed cells. A ribbon narrows where fewer cells were seen than "
        "it would bring, and a bar that ribbons do not fill has more: by growth, influx or uneven sampling."
    )
    if (count := max(steps["start"].nunique() for steps in arms.values())) > MOST_INTERVALS:
        caption += f" These are the first {MOST_INTERVALS} of {count} intervals."
    observed = {arm: label_counts(one) for arm, one in data.arms.items()}
    section.pictures.append(picture("transitions", draw_transitions(arms, observed, data.palette), caption))
    rows = {
        arm: [
            (
                _span(row),
                short(row["from_label"], 60),
                short(row["to_label"], 60),
                row["probability"],
                row["n_cells"],
            )
            for row in steps[steps["probability"] >= _LEAST_LISTED].to_dict("records")
        ]
        for arm, steps in arms.items()
    }
    columns = ("interval", "from", "to", "probability", "starting cells")
    section.tables.append(arms_table(f"Transitions of {_LEAST_LISTED:.0%} or more", columns, rows))

"""The evidence behind the verdict on the cells between the snapshots, and on fates against clones."""

from collections.abc import Iterator, Sequence
from typing import Any

from gsbcli.analysis.evaluation.verdicts import Grade, Verdict, lead_over_neighbours
from gsbcli.io.artifacts.arms import split_contents
from gsbcli.io.artifacts.folder import Folder
from gsbcli.pl.validation_figure import (
    MOST_TIMES,
    Entry,
    clones_by_arm,
    draw_clones,
    draw_distances,
    entries_by_arm,
)
from gsbcli.report.parts import PageSection, PageTable, arms_table, picture

_MEASURES = {"energy": "energy", "w1": "W1"}
_EXPLAINED = (
    "Two measures say how far one set of cells lies from another. W1 is how far the cells must move, on "
    "average, to match the others. Energy distance also notices a set that is too narrow or too wide. "
    "A prediction is “better” if by both it is closer to the real cells than the snapshots before and after "
    "are, with a lead that is larger than chance could give."
)
_CONTROLS = {
    "random_coupling": "A random coupling draws straight lines between random cells of those two snapshots.",
    "gaussian_bridge": "The Gaussian bridge is this model without its training.",
    "sampling_noise": "Sampling noise is what a perfect prediction would score; W1 can fall below it.",
}


def judged_times(folder: Folder) -> list[Entry]:
    """The entries that the verdict rests on: those of the validation, or else of the evaluation."""
    return list(folder.content("validation").get("times") or folder.content("metrics").get("times") or [])


def evidence_section(folder: Folder) -> PageSection:
    section, arms = PageSection("accuracy", "The evidence"), entries_by_arm(entries := judged_times(folder))
    validation = folder.content("validation")
    if arms:
        section.lead = _EXPLAINED
        section.warnings = list(_other_settings(folder))
        shown = [text for name, text in _CONTROLS.items() if any(name in one["controls"] for one in entries)]
        caption = " ".join(["Distances to the real cells, all at one sample size; lower is better.", *shown])
        count = max(map(len, arms.values()))
        caption += f" {MOST_TIMES} of {count} times are drawn." * (count > MOST_TIMES)
        section.pictures.append(picture("distances", draw_distances(folder.first_arms(arms)), caption))
    if tested := [one for one in entries if Verdict.of(one).grade != Grade.NOT_TESTED]:
        section.tables.append(_margins_table(tested))
    if scored := folder.content("metrics").get("times"):
        section.tables.append(_fit_table(scored))
    if validation.get("noises"):
        rows = {
            arm: [(f"{level['noise']:g}", level["energy"], level["w1"]) for level in own["noises"]]
            for arm, own in split_contents(validation).items()
        }
        title = "Noise levels, over the left-out times"
        section.tables.append(arms_table(title, ("noise", *_MEASURES.values()), rows))
    if clones := folder.first_arms(clones_by_arm(validation)):
        caption = (
            "The Brier score is the squared error of the fates against what sister cells became; lower is "
            "better. The noise is chosen on half of the clones, and scored on the others."
        )
        section.pictures.append(picture("clones", draw_clones(clones), caption))
    if section.is_empty:
        section.absent = (
            "`gsb evaluate -o metrics.yaml` or `gsb validate` compares predicted with observed cells."
        )
    return section


def _other_settings(folder: Folder) -> Iterator[str]:
    """Validation fits its own models, which may not be like the one that is shown."""
    if not {"validation", "model"} <= set(folder.results):
        return
    validation, fitted = folder.results["validation"], folder.results["model"].record["settings"]
    tested = validation.record["settings"]
    differs = {
        "trainer": tested["fit"]["trainer"] != fitted["fit"]["trainer"],
        "reference": tested["reference"] != fitted["reference"],
        "noise": validation.content.get("noise") not in (None, fitted["noise"])
        and bool(validation.content["times"]),
        "growth": tested["growth"] != fitted["growth"],
    }
    if names := " and ".join(name for name, found in differs.items() if found):
        yield f"The validation differs from the model shown in its {names}."


def _margins_table(entries: Sequence[Entry]) -> PageTable:
    def rows(entry: Entry) -> Iterator[tuple[Any, ...]]:
        time, verdict = f"{entry['time']:g}", entry["verdict"]
        for measure, name in _MEASURES.items():
            if lead := lead_over_neighbours(entry, measure):
                figures = lead.ours, lead.theirs, lead.theirs - lead.ours, lead.margin
                yield time, name, *map(float, figures), "yes" if lead.is_clear else "no", verdict
                verdict = ""

    columns = (
        "time",
        "measure",
        "prediction",
        "snapshot to beat",
        "lead",
        "lead needed",
        "enough",
        "verdict",
    )
    arms = {arm: [row for one in own for row in rows(one)] for arm, own in entries_by_arm(entries).items()}
    return arms_table("The margin behind each verdict", columns, arms, is_open=True)


def _fit_table(entries: Sequence[Entry]) -> PageTable:
    def row(entry: Entry) -> tuple[Any, ...]:
        ours, floor = entry["at_control_size"], entry["controls"].get("sampling_noise", {})
        figures = (one.get(measure) for measure in _MEASURES for one in (ours, floor))
        return (
            f"{entry['time']:g}",
            "seen" if entry["seen_in_training"] else "left out",
            ours["n_cells"],
            *figures,
        )

    columns = ("time", "in training", "cells a side", "energy distance", "its noise", "W1", "its noise")
    arms = {arm: list(map(row, own)) for arm, own in entries_by_arm(entries).items()}
    return arms_table("The prediction in this report, beside sampling noise", columns, arms)

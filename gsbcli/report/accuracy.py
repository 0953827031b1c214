"""The evidence behind the verdict: distances beside their controls, and the scores against clones."""

from collections.abc import Sequence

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
from gsbcli.report.verdict import judged_times


def accuracy_section(folder: Folder) -> PageSection:
    section, arms = PageSection("accuracy", "The evidence"), entries_by_arm(judged_times(folder))
    if arms:
        section.lead = "How far the predicted cells lie from the observed ones, beside simpler guesses."
        caption = (
            "Distances to the observed cells, all at one sample size; lower is better. Sampling noise is the "
            "distance between two samples of the observed cells. W1 rewards shrinking toward the mean, so it "
            "can fall below that; energy distance does not."
        )
        count = max(map(len, arms.values()))
        caption += f" {MOST_TIMES} of {count} times are drawn." * (count > MOST_TIMES)
        section.pictures.append(picture("distances", draw_distances(folder.first_arms(arms)), caption))
    for kind, title in (
        ("validation", "Each time left out in turn"),
        ("metrics", "The prediction shown above"),
    ):
        if entries := folder.content(kind).get("times"):
            section.tables.append(_times_table(title, entries))
    validation = folder.content("validation")
    if validation.get("noises"):
        rows = {
            arm: [(f"{level['noise']:g}", level["w1"], level["energy"]) for level in own["noises"]]
            for arm, own in split_contents(validation).items()
        }
        section.tables.append(
            arms_table("Noise levels, over the left-out times", ("noise", "W1", "energy"), rows)
        )
    if clones := folder.first_arms(clones_by_arm(validation)):
        caption = (
            "Fates against what sister cells became by the last time; lower is better. The noise is chosen "
            "on half of the clones, and scored on the others."
        )
        section.pictures.append(picture("clones", draw_clones(clones), caption))
    if section.is_empty:
        section.absent = (
            "`gsb evaluate -o metrics.yaml` or `gsb validate` compares predicted with observed cells."
        )
    return section


def _times_table(title: str, entries: Sequence[Entry]) -> PageTable:
    def beside_control(entry: Entry, measure: str) -> tuple[float, float | None]:
        others = [
            figures[measure] for name, figures in entry["controls"].items() if name.endswith("snapshot")
        ]
        return entry["at_control_size"][measure], min(others, default=None)

    rows = {
        arm: [
            (
                f"{entry['time']:g}",
                entry["at_control_size"]["n_cells"],
                *beside_control(entry, "w1"),
                *beside_control(entry, "energy"),
                entry["verdict"],
            )
            for entry in own
        ]
        for arm, own in entries_by_arm(entries).items()
    }
    columns = ("time", "cells a side", "W1", "nearer snapshot", "energy", "nearer snapshot", "verdict")
    return arms_table(title, columns, rows)

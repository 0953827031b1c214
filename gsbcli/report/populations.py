"""The populations over time, their paths, and their composition."""

from gsbcli.pl.composition_figure import draw_composition
from gsbcli.pl.flow_figure import draw_flow
from gsbcli.pl.paths_figure import draw_paths
from gsbcli.pl.validation_figure import entries_by_arm
from gsbcli.report.parts import NEEDS_LABELS, PageSection, arms_table, joined, picture
from gsbcli.report.results import Results

_PREDICT = "`gsb fit` and then `gsb predict` add predicted cells and their paths."


def paths_section(results: Results) -> PageSection:
    data, models, paths = results.data, results.models, results.paths
    section = PageSection("paths", "Flow and paths", absent="" if paths else _PREDICT)
    if data is None:
        return section
    if models:
        section.lead = "Where cells are heading. The explorer shows the populations that the model predicts."
        caption = "Streamlines of the model's drift, averaged over the nearby cells of all times."
        section.pictures.append(picture("flow", draw_flow(models, data), caption))
    if not all(one.is_whole for one in paths.values()):
        section.warnings.append("The paths start from chosen or new cells, not from a whole snapshot.")
    if any(len(one.stops) < 2 for one in paths.values()):
        section.absent = "The prediction has one time only. `gsb predict --to` takes several."
    elif paths:
        caption = "Single paths, each one random draw, from their start (a black dot) to their end"
        caption += ", coloured by the label that they reach" * data.has_labels
        caption += (
            ". A line is broken where it would cross the map's empty space."
            if data.basis
            else ". Straight lines join the predicted times."
        )
        section.pictures.append(picture("paths", draw_paths(paths, data), caption))
    return section


def composition_section(results: Results) -> PageSection:
    data, paths, folder = results.data, results.paths, results.folder
    section = PageSection("composition", "Composition")
    if data is not None and data.has_labels:
        section.lead = "The share of each label over time."
        caption = "Shares among the labelled cells."
        caption += " The bars are observed, and the paler bands behind them are predicted." * bool(paths)
        if newcomers := {name for one in results.models.values() for name in one.details.no_sampled_ancestor}:
            caption += f" No path leads to {joined(sorted(newcomers), 8)} when they first appear."
        section.pictures.append(picture("composition", draw_composition(data, paths), caption))
    rows = {
        arm: [
            (
                f"{entry['time']:g}",
                "seen" if entry["seen_in_training"] else "left out",
                entry["labels"]["total_variation"],
                entry["labels"]["classifier_accuracy"],
            )
            for entry in entries
        ]
        for arm, entries in entries_by_arm(
            [e for e in folder.content("metrics").get("times", []) if e["labels"]]
        ).items()
    }
    if rows:
        columns = ("time", "in training", "total variation (0 is the same)", "the classifier's own accuracy")
        section.tables.append(arms_table("Predicted against observed composition", columns, rows))
    if section.is_empty:
        section.absent = NEEDS_LABELS
    return section

"""The share of each label over time, observed and predicted."""

from collections.abc import Mapping

from gsbcli.data.experiment import Condition
from gsbcli.io.artifacts.folder import Folder
from gsbcli.pl.composition_figure import draw_composition
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.predicted import PredictedPaths
from gsbcli.pl.validation_figure import entries_by_arm
from gsbcli.report.parts import PageSection, arms_table, picture

NEEDS_LABELS = "This needs cell labels. Give `--label-key`; `gsb annotate` can make labels."


def composition_section(
    data: PlotData | None, paths: Mapping[Condition, PredictedPaths], folder: Folder
) -> PageSection:
    section = PageSection("composition", "Composition")
    if data is not None and data.has_labels:
        section.lead = "The share of each label over time."
        caption = "Shares among the labelled cells."
        caption += " The bars are observed, and the paler bands behind them are predicted." * bool(paths)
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

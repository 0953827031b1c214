"""The share of each label over time, observed and predicted."""

from matplotlib.figure import Figure

from gsbcli.pl.style import BLUE, INK, add_legend, panels, short, spaced
from gsbcli.report.folder import Folder
from gsbcli.report.parts import Section, picture, table
from gsbcli.report.scene import Scene

_MOST_LABELS, _MOST_TIMES = 16, 40
NEEDS_LABELS = "This needs cell labels. Give `--label-key`; `gsb annotate` can make labels."


def composition_section(scene: Scene | None, folder: Folder) -> Section:
    section = Section("composition", "Composition")
    if scene is not None and scene.names:
        section.lead = "The share of each label over time."
        caption = "Shares among the labelled cells. Each panel has its own scale."
        if len(scene.names) > _MOST_LABELS:
            caption += f" These are the {_MOST_LABELS} commonest of {len(scene.names)} labels."
        section.pictures.append(picture("composition", _shares(scene), caption))
    metrics = folder.results["metrics"].content["times"] if "metrics" in folder.results else []
    rows = [
        (
            f"{entry['time']:g}",
            "seen" if entry["seen_in_training"] else "left out",
            entry["labels"]["total_variation"],
            entry["labels"]["classifier_accuracy"],
        )
        for entry in metrics
        if entry["labels"]
    ]
    if rows:
        columns = ("time", "in training", "total variation (0 is the same)", "the classifier's own accuracy")
        section.tables.append(table("Predicted against observed composition", columns, rows))
    if section.is_empty:
        section.absent = NEEDS_LABELS
    return section


def _shares(scene: Scene) -> Figure:
    codes = sorted(scene.composition.mean().nlargest(_MOST_LABELS).index)
    observed = scene.composition.iloc[spaced(range(len(scene.composition)), _MOST_TIMES)]
    figure, grid = panels(len(codes), 4, 2.2 if len(codes) <= 4 else 1.7, sharex=True)
    for axes, code in zip(grid, codes, strict=True):
        name = scene.names[code]
        if scene.paths and name in scene.paths.composition:
            predicted = scene.paths.composition[name]
            marker = "." if len(predicted) <= _MOST_TIMES else ""
            axes.plot(predicted.index, predicted, color=BLUE, marker=marker, linewidth=2, label="predicted")
        axes.plot(
            observed.index, observed[code], "o", color=INK, fillstyle="none", clip_on=False, label="observed"
        )
        axes.set(title=short(name), ylim=(0, None))
        axes.locator_params(nbins=4)
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    figure.supxlabel("time", fontsize="medium")
    add_legend(figure, *grid[0].get_legend_handles_labels())
    return figure

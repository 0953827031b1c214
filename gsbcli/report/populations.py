"""The populations over time, their paths, and their composition."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.experiment import Condition
from gsbcli.io.artifacts.folder import Folder
from gsbcli.model.fitted import Model
from gsbcli.pl.composition_figure import draw_composition
from gsbcli.pl.flow_figure import draw_flow
from gsbcli.pl.maps import arm_title
from gsbcli.pl.palette import COLOURS, present_in
from gsbcli.pl.paths_figure import draw_paths
from gsbcli.pl.plot_data import PlotData, SnapshotPoints, labels_of, limits_of
from gsbcli.pl.populations_figure import draw_populations
from gsbcli.pl.predicted import PredictedPaths
from gsbcli.pl.style import short, spaced
from gsbcli.pl.validation_figure import entries_by_arm
from gsbcli.report.parts import PageSection, arms_table, picture

_PREDICT = "`gsb fit` and then `gsb predict` add predicted cells and their paths."
NEEDS_LABELS = "This needs cell labels. Give `--label-key`; `gsb annotate` can make labels."
_GRID = 1000  # points are whole numbers up to this, which keeps them short
_MOST_NAMES, _MOST_BACKGROUND = 250, 4000


def populations_section(
    data: PlotData | None, paths: Mapping[Condition, PredictedPaths], held_out: Sequence[float]
) -> PageSection:
    section = PageSection("populations", "Populations")
    if data is None:
        section.absent = (
            "This needs a model from `gsb fit`, or cells with an embedding from `gsb preprocess`."
        )
        return section
    section.lead = "Move through time. Pale points are the observed cells of all times."
    if data.basis and paths:
        section.lead += (
            f" Predicted cells are placed on {short(data.basis.key)} among their nearest observed cells, "
            "so even a poor prediction lands on the cells. The other axes show them where they are."
        )
    section.viewer = viewer_data(data, paths, held_out)
    if not all(one.is_whole for one in paths.values()):
        section.warnings.append("The paths start from chosen or new cells, not from a whole snapshot.")
    caption = "Observed cells" + (", and below them the predicted ones." if paths else ".")
    caption += " Predicted cells take the label of their nearest observed cells." * bool(
        paths and data.has_labels
    )
    section.pictures.append(picture("populations", draw_populations(data, paths, held_out), caption))
    section.absent = "" if paths else _PREDICT
    return section


def paths_section(
    data: PlotData | None, models: Mapping[Condition, Model], paths: Mapping[Condition, PredictedPaths]
) -> PageSection:
    section = PageSection("paths", "Flow and paths")
    if data is not None and models:
        section.lead = "Where cells are heading."
        caption = "Streamlines of the model's drift, averaged over the nearby cells of all times."
        section.pictures.append(picture("flow", draw_flow(models, data), caption))
    if data is None or not paths:
        section.absent = _PREDICT
    elif any(len(one.stops) < 2 for one in paths.values()):
        section.absent = "The prediction has one time only. `gsb predict --to` takes several."
    else:
        caption = "Single paths, each one random draw, from their start (a black dot) to their end"
        caption += ", coloured by the label that they reach" * data.has_labels
        caption += (
            ". A line is broken where it would cross the map's empty space."
            if data.basis
            else ". Straight lines join the predicted times."
        )
        caption += (
            " Paths must arrive at every snapshot's shares, so where sampling was uneven, some cross between "
            "types. Judge what a cell becomes by its fates."
        ) * data.has_labels
        section.pictures.append(picture("paths", draw_paths(paths, data), caption))
    return section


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


def viewer_data(
    data: PlotData, paths: Mapping[Condition, PredictedPaths], held_out: Sequence[float]
) -> dict[str, Any]:
    observed = np.concatenate(list(data.points.values()))
    predicted = [cells.points for one in paths.values() for cells in one.snapshots.values()]
    low, high = limits_of(np.concatenate([observed, *predicted])).T
    present = present_in(map(labels_of, data.drawn.values()))
    named, rest = data.palette.shown(present)
    names = pd.Index([*named, *rest][:_MOST_NAMES], dtype=object)

    def grid(points: np.ndarray) -> list[list[int]]:
        return ((points - low) / (high - low) * _GRID).clip(-99, _GRID + 99).round().astype(int).T.tolist()

    def cloud(cells: SnapshotPoints | None) -> dict[str, Any] | None:
        if cells is None:
            return None
        codes = names.get_indexer(pd.Index([*cells.labels.categories, keys.UNLABELLED], dtype=object))[
            cells.labels.codes
        ]
        return {"points": grid(cells.points), "codes": codes.tolist(), "total": cells.total}

    snapshots = {
        arm: (data.snapshots(arm), paths[arm].snapshots if arm in paths else {}) for arm in data.arms
    }
    frames = [
        {
            "time": f"{time:g}",
            "heldOut": time in held_out,
            "arms": [
                {
                    "isStart": arm in paths and time == paths[arm].start,
                    "observed": cloud(seen.get(time)),
                    "predicted": cloud(moved.get(time)),
                }
                for arm, (seen, moved) in snapshots.items()
            ],
        }
        for time in sorted({time for pair in snapshots.values() for cells in pair for time in cells})
    ]
    return {
        "grid": _GRID,
        "axes": data.axis_names,
        "spans": (high - low).tolist() if data.is_map else None,  # a map's two axes have one scale
        "arms": [arm_title(arm) for arm in data.arms],
        "frames": frames,
        "background": grid(observed[spaced(range(len(observed)), _MOST_BACKGROUND)]),
        "labels": [{"name": short(name, 60), "colour": data.palette[name]} for name in names],
        "otherColour": data.palette[""] if data.has_labels else COLOURS[0],
        "legend": [{"name": name, "colour": colour} for name, colour in data.palette.entries(present)],
        "hasPrediction": bool(paths),
    }

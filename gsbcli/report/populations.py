"""Observed and predicted cells over time, and single paths."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gsbcli.neighbours import subsample
from gsbcli.pl.style import INK, WIDTH, draw_points, group_legend, panels, short, spaced
from gsbcli.report.parts import Section, picture
from gsbcli.report.scene import Cloud, Scene
from gsbcli.report.sources import Paths

_MOST_COLUMNS, _MOST_LINES, _MOST_NAMES = 6, 120, 250
_GRID = 1000  # the slider's points are whole numbers up to this, which keeps them short
_PREDICT = "`gsb fit` and then `gsb predict` add predicted cells and their paths."


def populations_section(scene: Scene | None, held_out: list[float], subset: bool) -> Section:
    section = Section("populations", "Populations")
    if scene is None:
        section.absent = (
            "This needs a model from `gsb fit`, or cells with an embedding from `gsb preprocess`."
        )
        return section
    section.lead = "Move through time. Pale points are the observed cells of all times."
    section.viewer = _viewer(scene, held_out)
    if subset:
        section.warnings.append("The paths start from chosen or new cells, not from a whole snapshot.")
    caption = "Observed cells" + (", and below them the predicted ones." if scene.predicted else ".")
    caption += " Predicted cells take the label of their nearest observed cells." * bool(
        scene.predicted and scene.names
    )
    section.pictures.append(picture("populations", _snapshots(scene, held_out), caption))
    section.absent = "" if scene.predicted else _PREDICT
    return section


def _viewer(scene: Scene, held_out: list[float]) -> dict[str, Any]:
    """What report.js draws."""
    low, high = scene.limits.T

    def grid(points: np.ndarray) -> list[list[int]]:
        return ((points - low) / (high - low) * _GRID).clip(-99, _GRID + 99).round().astype(int).T.tolist()

    def cloud(cells: Cloud | None) -> dict[str, Any] | None:
        if cells is None:
            return None
        return {"points": grid(cells.points), "codes": cells.codes.tolist(), "total": cells.total}

    frames = [
        {
            "time": f"{time:g}",
            "heldOut": time in held_out,
            "isStart": scene.paths is not None and time == scene.paths.start,
            "observed": cloud(scene.observed.get(time)),
            "predicted": cloud(scene.predicted.get(time)),
        }
        for time in sorted({*scene.observed, *scene.predicted})
    ]
    common = sorted(scene.composition.mean().nlargest(_MOST_NAMES).index) if scene.names else []
    return {
        "grid": _GRID,
        "axes": scene.axis_names,
        "frames": frames,
        "background": grid(scene.background),
        "groups": [vars(group) for group in scene.groups],
        "labels": [{"code": int(code), "name": short(scene.names[code], 60)} for code in common],
        "hasPrediction": bool(scene.predicted),
    }


def _columns(scene: Scene, held_out: list[float]) -> list[float]:
    """The times to draw: first those that test the prediction, then a spread of the observed ones."""
    if len(every := {*scene.observed, *scene.predicted}) <= _MOST_COLUMNS:
        return sorted(every)
    both = [time for time in scene.predicted if time in scene.observed]
    first = spaced([time for time in both if time in held_out] or both[-1:] or list(scene.predicted), 3)
    others = [time for time in scene.observed if time not in first]
    return sorted([*first, *spaced(others, _MOST_COLUMNS - len(first))])


def _snapshots(scene: Scene, held_out: list[float]) -> Figure:
    usual = _columns(scene, held_out)
    rows = {"observed": scene.observed} | ({"predicted": scene.predicted} if scene.predicted else {})
    side = min(2.8, WIDTH / len(usual))
    figure = Figure(
        figsize=(min(WIDTH, side * len(usual) + 1.5), side * len(rows) + 1.1), layout="constrained"
    )
    grid = figure.subplots(len(rows), len(usual), squeeze=False, sharex=True, sharey=True)
    for row, (kind, clouds) in zip(grid, rows.items(), strict=True):
        for axes, time in zip(row, usual, strict=True):
            scene.draw_frame(
                axes, f"time {time:g}{' (left out)' * (time in held_out)}" * (kind == "observed")
            )
            if cloud := clouds.get(time):
                size = 14 if len(cloud.codes) < 150 else 7
                for group, own in scene.groups_in(cloud.codes):
                    draw_points(
                        axes, cloud.points[own], size, color=group.colour, marker=group.marker, alpha=0.8
                    )
            else:
                start = kind == "predicted" and scene.paths and scene.paths.start == time
                words = "paths start here" if start else f"not {kind}"
                words = "not in the model file" if kind == "observed" and time in held_out else words
                axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", style="italic")
        row[0].set_ylabel(f"{kind}\n{scene.axis_names[1]}")
    figure.supxlabel(scene.axis_names[0], fontsize="medium")
    if scene.names:
        group_legend(figure, scene.groups)
    return figure


def paths_section(scene: Scene | None) -> Section:
    section = Section("paths", "Paths")
    if scene is None or scene.paths is None:
        section.absent = _PREDICT
    elif len(scene.paths.times) < 2 and scene.paths.origins is None:
        section.absent = "The prediction has one time only. `gsb predict --to` takes several."
    else:
        section.lead = f"Where single cells go from time {scene.paths.start:g}. Each path is one random draw."
        caption = "Some paths, from their start (a black dot) to their end"
        caption += ", coloured by the label that they reach" * bool(scene.names)
        caption += ". Straight lines join the predicted times."
        section.pictures.append(picture("paths", _paths(scene, scene.paths), caption))
    return section


def _paths(scene: Scene, paths: Paths) -> Figure:
    stops = {time: cloud.points for time, cloud in scene.predicted.items()}
    if paths.origins is not None:
        stops[paths.start] = scene.project(paths.origins, paths.start)
    times = sorted(stops, reverse=max(stops) <= paths.start)
    few = subsample(len(stops[times[0]]), _MOST_LINES, scene.rng)
    lines = np.stack([stops[time][few] for time in times], axis=1)
    views = [[0, 1], [0, 2]] if len(scene.axis_names) > 2 else [[0, 1]]
    figure, both = panels(len(views), 2, 4.2)
    for axes, view in zip(both, views, strict=True):
        scene.draw_frame(axes, view=view)
        for group, own in scene.groups_in(scene.predicted[times[-1]].codes[few]):
            flat = lines[own][:, :, view]
            axes.add_collection(
                LineCollection(list(flat), colors=group.colour, linewidths=0.8, alpha=0.55, rasterized=True)
            )
            draw_points(axes, flat[:, -1], 26, color=group.colour, marker=group.marker, zorder=4)
        draw_points(
            axes, lines[:, np.abs(np.subtract(times, paths.start)).argmin()][:, view], 6, color=INK, zorder=3
        )
        axes.set(xlabel=scene.axis_names[view[0]], ylabel=scene.axis_names[view[1]])
    if scene.names:
        group_legend(figure, scene.groups)
    return figure

"""The figures behind the verdict: distances beside their controls, and the scores against clones."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gsbcli.pl.style import BLUE, COLOURS, GREY, INK, VERMILION, add_legend, panels, spaced
from gsbcli.report.folder import Folder
from gsbcli.report.parts import Section, Table, picture, table
from gsbcli.report.verdict import judged_times

_MOST_TIMES = 12
_MEASURES = {"w1": "W1", "energy": "Energy distance"}
_LOOKS = {
    "prediction": ("this model", BLUE, "o"),
    "gaussian_bridge": ("Gaussian bridge alone", COLOURS[4], "s"),
    "random_coupling": ("random coupling", COLOURS[3], "D"),
    "previous_snapshot": ("previous snapshot", COLOURS[1], "<"),
    "next_snapshot": ("next snapshot", VERMILION, ">"),
    "sampling_noise": ("sampling noise", INK, "_"),
}


def accuracy_section(folder: Folder) -> Section:
    section, entries = Section("accuracy", "The evidence"), judged_times(folder)
    if entries:
        section.lead = "How far the predicted cells lie from the observed ones, beside simpler guesses."
        caption = (
            "Distances to the observed cells, all at one sample size; lower is better. Sampling noise is the "
            "distance between two samples of the observed cells. W1 rewards shrinking toward the mean, so it "
            "can fall below that; energy distance does not."
        )
        caption += f" {_MOST_TIMES} of {len(entries)} times are drawn." * (len(entries) > _MOST_TIMES)
        section.pictures.append(picture("distances", _distances(spaced(entries, _MOST_TIMES)), caption))
    for kind, title in (
        ("validation", "Each time left out in turn"),
        ("metrics", "The prediction shown below"),
    ):
        if kind in folder.results and folder.results[kind].content["times"]:
            section.tables.append(_times_table(title, folder.results[kind].content["times"]))
    validation = folder.results["validation"].content if "validation" in folder.results else {}
    if validation.get("noises"):
        rows = [(f"{level['noise']:g}", level["w1"], level["energy"]) for level in validation["noises"]]
        section.tables.append(table("Noise levels, over the left-out times", ("noise", "W1", "energy"), rows))
    if clones := validation.get("clones"):
        caption = (
            f"Fates against what sister cells became by time {clones['end']:g}; lower is better. The noise "
            "is chosen on half of the clones, and scored on the others."
        )
        section.pictures.append(picture("clones", _clones(clones), caption))
    if section.is_empty:
        section.absent = (
            "`gsb evaluate -o metrics.yaml` or `gsb validate` compares predicted with observed cells."
        )
    return section


def _distances(entries: list[dict[str, Any]]) -> Figure:
    figure, both = panels(2, 2, 2.9)
    figures = [{"prediction": entry["at_control_size"]} | entry["controls"] for entry in entries]
    names = [name for name in _LOOKS if any(name in one for one in figures)]
    places = np.arange(len(entries))
    handles: dict[str, Any] = {}
    for axes, (measure, title) in zip(both, _MEASURES.items(), strict=True):
        for name, shift in zip(names, np.linspace(-0.25, 0.25, len(names)), strict=True):
            words, colour, marker = _LOOKS[name]
            values = [one.get(name, {}).get(measure, np.nan) for one in figures]
            if name == "sampling_noise":
                handles[words] = axes.hlines(
                    values, places - 0.4, places + 0.4, colour, "dashed", lw=1, zorder=1
                )
            else:
                size = 9 if name == "prediction" else 6
                (handles[words],) = axes.plot(places + shift, values, marker, color=colour, markersize=size)
        for place in places[::2]:
            axes.axvspan(place - 0.5, place + 0.5, color="#F3F5F7", linewidth=0, zorder=0)
        axes.set_xticks(
            places, [f"{e['time']:.4g}\n{'seen' if e['seen_in_training'] else 'left out'}" for e in entries]
        )
        axes.tick_params(axis="x", length=0, labelsize=9.5 if len(entries) < 9 else 6.5)
        axes.set(title=title, xlabel="time", xlim=(-0.5, len(entries) - 0.5))
    add_legend(figure, list(handles.values()), list(handles))
    return figure


def _times_table(title: str, entries: list[dict[str, Any]]) -> Table:
    def beside_control(entry: dict[str, Any], measure: str) -> tuple[float, float | None]:
        others = [
            figures[measure] for name, figures in entry["controls"].items() if name.endswith("snapshot")
        ]
        return entry["at_control_size"][measure], min(others, default=None)

    rows = [
        (
            f"{entry['time']:g}",
            entry["at_control_size"]["n_cells"],
            *beside_control(entry, "w1"),
            *beside_control(entry, "energy"),
            entry["verdict"],
        )
        for entry in entries
    ]
    return table(
        title, ("time", "cells a side", "W1", "nearer snapshot", "energy", "nearer snapshot", "verdict"), rows
    )


def _clones(clones: dict[str, Any]) -> Figure:
    figure, (axes,) = panels(1, 2, 2.6)
    scores = sorted(clones["scores"], key=lambda score: score["noise"])
    for key, part, colour, marker in (
        ("brier_choosing", "choosing", GREY, "s"),
        ("brier", "scoring", BLUE, "o"),
    ):
        label = f"{clones['n_clones'][part]} {part} clones"
        axes.plot([score[key] for score in scores], color=colour, marker=marker, label=label)
    axes.axhline(
        clones["control_brier"], color=VERMILION, linestyle="dashed", label="the population's composition"
    )
    ticks = [
        f"{s['noise']:g}" + "\nrecommended" * (s["noise"] == clones["recommended_noise"]) for s in scores
    ]
    axes.set_xticks(range(len(scores)), ticks)
    axes.set(xlabel="noise", ylabel="Brier score")
    add_legend(figure, *axes.get_legend_handles_labels())
    return figure

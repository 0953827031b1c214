"""The figures behind the verdict: distances beside their controls, and the scores against clones."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gsbcli.data.experiment import Condition
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.arms import split_contents
from gsbcli.io.artifacts.text_files import read_artifact
from gsbcli.pl.maps import arm_title
from gsbcli.pl.palette import COLOURS
from gsbcli.pl.panels import Panels, Target, inches_of
from gsbcli.pl.sources import documented, in_folder, only
from gsbcli.pl.style import BLUE, GREY, INK, VERMILION, spaced, styled

MOST_TIMES = 12
Entry = Mapping[str, Any]
_MEASURES = {"w1": "W1", "energy": "energy distance"}
_LOOKS = {
    "prediction": ("this model", BLUE, "o"),
    "gaussian_bridge": ("Gaussian bridge alone", COLOURS[7], "s"),
    "random_coupling": ("random coupling", COLOURS[3], "D"),
    "previous_snapshot": ("previous snapshot", COLOURS[1], "<"),
    "next_snapshot": ("next snapshot", VERMILION, ">"),
    "sampling_noise": ("sampling noise", INK, "_"),
}


@documented
def validation(
    validation: Mapping[str, Any] | str | PathLike[str], *, condition: str | None = None, ax: Target = None
) -> Figure:
    """Draw how far the predicted cells lie from the observed ones, beside simpler guesses. Lower is better.

    A validation that left out no time, but scored clones, is drawn as the Brier score at each noise.

    Parameters
    ----------
    validation
        From `gsbcli.validate` or `gsbcli.evaluate`, or its YAML file.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> metrics = gsbcli.evaluate(gsbcli.predict(model, to=4), cells)
    >>> [axes.get_ylabel() for axes in gsbcli.pl.validation(metrics).axes]
    ['W1', 'energy distance']
    """
    if isinstance(validation, str | PathLike):
        validation = read_artifact(
            Path(in_folder(validation, "validation", "metrics")), ("validation", "metrics")
        )
    if not isinstance(validation, Mapping) or "times" not in validation:
        raise UsageError("Expected what `gsbcli.validate` or `gsbcli.evaluate` returns, or its file.")
    with styled(ax):
        if validation["times"]:
            return draw_distances(only(entries_by_arm(validation["times"]), condition), ax)
        if clones := clones_by_arm(validation):
            return draw_clones(only(clones, condition), ax)
    raise UsageError("No time was compared with observed cells, so there is nothing to draw.")


def entries_by_arm(entries: Sequence[Entry]) -> dict[Condition, list[Entry]]:
    arms: dict[Condition, list[Entry]] = {}
    for entry in entries:
        arms.setdefault(entry.get("condition"), []).append(entry)
    return arms


def clones_by_arm(validation: Mapping[str, Any]) -> dict[Condition, Entry]:
    return {arm: own["clones"] for arm, own in split_contents(validation).items() if own.get("clones")}


def draw_distances(arms: Mapping[Condition, Sequence[Entry]], ax: Target = None) -> Figure:
    shown = {arm: spaced(entries, MOST_TIMES) for arm, entries in arms.items()}
    width = float(np.clip(0.6 * max(map(len, shown.values())), 1.8, 2.15))
    panels = Panels(2 * len(arms), ax, (width, 2.3), 2, keep_rows=True, below=0.62)
    handles: dict[str, Any] = {}
    for row, (arm, entries) in enumerate(shown.items()):
        scores = [{"prediction": entry["at_control_size"]} | entry["controls"] for entry in entries]
        names, places = (
            [name for name in _LOOKS if any(name in one for one in scores)],
            np.arange(len(entries)),
        )
        seen = {entry["seen_in_training"] for entry in entries}
        ticks = [
            f"{e['time']:.4g}" + "\nleft out" * (len(seen) > 1 and not e["seen_in_training"]) for e in entries
        ]
        for axes, (measure, title) in zip(panels.axes[2 * row :], _MEASURES.items(), strict=False):
            for name, shift in zip(names, np.linspace(-0.28, 0.36, len(names)), strict=True):
                words, colour, marker = _LOOKS[name]
                values = [one.get(name, {}).get(measure, np.nan) for one in scores]
                if name == "sampling_noise":
                    handles[words] = axes.hlines(
                        values, places - 0.42, places + 0.42, colour, "dashed", lw=0.9, zorder=1
                    )
                else:
                    size = (7.5 if name == "prediction" else 4.8) * min(
                        1, inches_of(axes)[0] / len(entries) / 0.45
                    ) ** 0.5
                    (handles[words],) = axes.plot(
                        places + shift, values, marker, color=colour, markersize=size
                    )
            for place in places[::2]:
                axes.axvspan(place - 0.5, place + 0.5, color="#F3F5F7", linewidth=0, zorder=0)
            axes.set_xticks(places, ticks)
            axes.tick_params(axis="x", length=0)
            axes.locator_params(axis="y", nbins=5)
            note = "" if len(seen) > 1 else " (seen in training)" if True in seen else " (left out)"
            axes.set(
                title=arm_title(arm), xlabel=f"time{note}", ylabel=title, xlim=(-0.5, len(entries) - 0.5)
            )
    panels.thin_ticks()
    panels.legend(list(handles.values()), list(handles))
    return panels.figure


def draw_clones(arms: Mapping[Condition, Entry], ax: Target = None) -> Figure:
    panels = Panels(len(arms), ax, (3.4, 2.2), 2, below=0.62)
    for axes, (arm, clones) in zip(panels.axes, arms.items(), strict=True):
        scores = sorted(clones["scores"], key=lambda score: score["noise"])
        lines = [
            axes.plot([score[key] for score in scores], color=colour, marker=marker, markersize=5)[0]
            for key, colour, marker in (("brier_choosing", GREY, "s"), ("brier", BLUE, "o"))
        ]
        lines.append(axes.axhline(clones["control_brier"], color=VERMILION, linestyle="dashed"))
        ticks = [f"{s['noise']:g}" + "\nchosen" * (s["noise"] == clones["recommended_noise"]) for s in scores]
        axes.set_xticks(range(len(scores)), ticks)
        axes.set_title(arm_title(arm))
    panels.label("noise", "Brier score")
    panels.legend(lines, ["clones that choose the noise", "the other clones", "the population's composition"])
    return panels.figure

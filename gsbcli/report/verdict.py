"""The opening of the report: how far to trust the model, in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gsbcli.analysis.evaluation.verdicts import NO_BETTER
from gsbcli.errors import listing
from gsbcli.report.folder import Folder


@dataclass(frozen=True)
class Verdict:
    level: str  # good, mixed, poor or untested
    headline: str
    points: list[tuple[str, str]]  # a topic, and what is known of it; backticks mark code


def judged_times(folder: Folder) -> list[dict[str, Any]]:
    """The entries that the verdict rests on: those of the validation, or else of the evaluation."""
    found = (
        folder.results[kind].content["times"] for kind in ("validation", "metrics") if kind in folder.results
    )
    return next(filter(None, found), [])


def find_verdict(folder: Folder) -> Verdict:
    entries = judged_times(folder)
    unseen = [entry for entry in entries if not entry["seen_in_training"]]
    compared = [e for e in unseen if {"previous_snapshot", "next_snapshot"} & set(e["controls"])]
    if compared:
        level, headline, points = _tested(compared)
    else:
        level, headline = "untested", _untested(entries, unseen)
        points = [("To test it", _how_to_test(folder))]
    return Verdict(level, headline, points + _other_settings(folder) + _about_fates(folder))


def _untested(entries: list[dict[str, Any]], unseen: list[dict[str, Any]]) -> str:
    if unseen:
        return "The left-out times have no neighbouring snapshot to be compared with."
    if entries:
        return "Every time was seen in training, so this shows how the model fits, not how it predicts."
    return "No prediction has been compared with observed cells yet."


def _how_to_test(folder: Folder) -> str:
    model = folder.results.get("model")
    if model and len(model.details["times"]) + len(model.details["held_out"]) < 3:
        return (
            "With two time points, none can be left out. `gsb validate --clone-key` can test fates on clones."
        )
    return "`gsb validate` leaves out each inner time in turn, and predicts it from the others."


def _tested(entries: list[dict[str, Any]]) -> tuple[str, str, list[tuple[str, str]]]:
    by_verdict: dict[str, list[float]] = {}
    for entry in entries:
        by_verdict.setdefault(entry["verdict"], []).append(entry["time"])
    points = [
        (f"Time{'s' * (len(times) > 1)} {listing(times, 8)}", f"{words[0].upper()}{words[1:]}.")
        for words, times in by_verdict.items()
    ]
    count, wins = len(entries), sum(entry["verdict"].startswith("better") for entry in entries)
    every = (
        "the left-out time"
        if count == 1
        else "both left-out times"
        if count == 2
        else f"all {count} left-out times"
    )
    if wins == count:
        return "good", f"The model predicts {every} better than the neighbouring snapshots do.", points
    if wins:
        return (
            "mixed",
            f"The model beats the neighbouring snapshots at {wins} of {count} left-out times.",
            points,
        )
    if all(entry["verdict"].startswith(NO_BETTER) for entry in entries):
        return "poor", f"At {every}, the model is {NO_BETTER}.", points
    return "mixed", "The model does not clearly beat the neighbouring snapshots at any left-out time.", points


def _other_settings(folder: Folder) -> list[tuple[str, str]]:
    """Validation fits its own models, which may not be like the one that is shown."""
    if not {"validation", "model"} <= set(folder.results):
        return []
    validation, fitted = folder.results["validation"], folder.results["model"].record["settings"]
    tested = validation.record["settings"]
    differs = {
        "trainer": tested["fit"]["trainer"] != fitted["fit"]["trainer"],
        "reference": tested["reference"] != fitted["reference"],
        "noise": validation.content["noise"] not in (None, fitted["noise"])
        and bool(validation.content["times"]),
        "growth": tested["growth"] != fitted["growth"],
    }
    names = " and ".join(name for name, found in differs.items() if found)
    return (
        [("Other settings", f"The validation differs from the model shown in its {names}.")] if names else []
    )


def _about_fates(folder: Folder) -> list[tuple[str, str]]:
    fates, validation, points = folder.results.get("fates"), folder.results.get("validation"), []
    clones = validation.content.get("clones") if validation else None
    if clones:
        scores = f"Brier score {clones['brier']:.3f} against {clones['control_brier']:.3f}; lower is better"
        points.append(("Clones", f"Judged by sister cells, {clones['verdict']} ({scores})."))
    if fates is None:
        return points
    noise = fates.details["noise"]
    text = f"The fates assume noise {noise:.3g}"
    if not clones:
        text += ", which snapshots do not determine. Low noise is overconfident."
    elif np.isclose(best := clones["recommended_noise"], noise):
        text += ", which the clones recommend."
    else:
        text += f", but the clones recommend {best:g}. Fit again with `--noise {best:g}`."
    for other in fates.details.get("sensitivity", []):
        switched = other["share_with_other_top_fate"]
        text += f" At noise {other['noise']:.3g}, {switched:.0%} of cells change their likeliest fate."
    if not clones and "sensitivity" not in fates.details:
        text += " `gsb fates --sensitivity` shows how much they move."
    return [*points, ("Noise", text)]

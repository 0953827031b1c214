"""How far to trust the model: the opening of the report, in words, and the evidence behind it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gsbcli.analysis.evaluation.verdicts import Grade, Verdict, overall
from gsbcli.data.details import FatesDetails
from gsbcli.data.experiment import Condition
from gsbcli.errors import listing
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
from gsbcli.report.parts import PageSection, PageTable, arms_table, of_arm, picture

Point = tuple[str, str]  # a topic, and what is known of it; backticks in that mark code
_LOOKS = {
    Grade.BETTER: ("good", "✓"),
    Grade.PARTLY_BETTER: ("mixed", "◐"),
    Grade.NO_BETTER: ("poor", "✕"),
    Grade.NOT_TESTED: ("untested", "○"),
}


@dataclass(frozen=True)
class Opening:
    tone: str  # a class of page.css
    sign: str
    grade: str
    headline: str
    points: list[Point]


def judged_times(folder: Folder) -> list[Entry]:
    """The entries that the verdict rests on: those of the validation, or else of the evaluation."""
    return list(folder.content("validation").get("times") or folder.content("metrics").get("times") or [])


def find_verdict(folder: Folder, fates: Mapping[Condition, FatesDetails]) -> Opening:
    """`fates` has the details of each condition's fates."""
    entries, validated = judged_times(folder), clones_by_arm(folder.content("validation"))
    word, headline = overall(entries)
    points = [("To test it", _how_to_test(folder))] if word == Grade.NOT_TESTED else list(_by_time(entries))
    points += _other_settings(folder)
    points += [_noise(arm, details, validated.get(arm)) for arm, details in folder.first_arms(fates).items()]
    clones = [*validated.items(), *((arm, one.clones.stored()) for arm, one in fates.items() if one.clones)]
    about_clones = [(of_arm(arm, "Clones"), _judged_by_clones(one)) for arm, one in clones]
    if not (failed := [arm for arm, one in clones if not _beats_composition(one)]):
        tone, sign = _LOOKS[word]
        return Opening(tone, sign, f"Verdict: {word}", headline, points + about_clones)
    # Fates are what a reader acts on, so their failure comes before any success of the populations.
    where = "" if failed[0] is None else f" in {listing(dict.fromkeys(failed), 4)}"
    first = (
        f"On your own clones{where}, the fates do not beat giving every cell the population's composition."
    )
    tone, sign = _LOOKS[Grade.NO_BETTER]
    populations = ("Populations", f"Verdict: {word}. {headline}")
    return Opening(
        tone, sign, f"Verdict on fates: {Grade.NO_BETTER}", first, [*about_clones, populations, *points]
    )


def _beats_composition(clones: Entry) -> bool:
    """The first release recorded only the sentence."""
    return bool(clones.get("beats_composition", "fates are better" in clones["verdict"]))


def _judged_by_clones(clones: Entry) -> str:
    if "brier" not in clones:
        return str(clones["verdict"])
    scores = f"Brier score {clones['brier']:.3f} against {clones['control_brier']:.3f}; lower is better"
    return f"Judged by sister cells, {clones['verdict']} ({scores})."


def _how_to_test(folder: Folder) -> str:
    model = folder.results.get("model")
    if model and len(model.details.times) + len(model.details.held_out) < 3:
        return (
            "With two time points, none can be left out. `gsb validate --clone-key` can test fates on clones."
        )
    return "`gsb validate` leaves out each inner time in turn, and predicts it from the others."


def _by_time(entries: Sequence[Entry]) -> Iterator[Point]:
    for arm, tested in entries_by_arm(
        [entry for entry in entries if Verdict.of(entry).grade != Grade.NOT_TESTED]
    ).items():
        by_verdict: dict[str, list[float]] = {}
        for entry in tested:
            by_verdict.setdefault(entry["verdict"], []).append(entry["time"])
        for words, times in by_verdict.items():
            yield (
                of_arm(arm, f"Time{'s' * (len(times) > 1)} {listing(times, 8)}"),
                f"{words[0].upper()}{words[1:]}.",
            )


def _other_settings(folder: Folder) -> list[Point]:
    """Validation fits its own models, which may not be like the one that is shown."""
    if not {"validation", "model"} <= set(folder.results):
        return []
    validation, fitted = folder.results["validation"], folder.results["model"].record["settings"]
    tested = validation.record["settings"]
    differs = {
        "trainer": tested["fit"]["trainer"] != fitted["fit"]["trainer"],
        "reference": tested["reference"] != fitted["reference"],
        "noise": validation.content.get("noise") not in (None, fitted["noise"])
        and bool(validation.content["times"]),
        "growth": tested["growth"] != fitted["growth"],
    }
    names = " and ".join(name for name, found in differs.items() if found)
    return (
        [("Other settings", f"The validation differs from the model shown in its {names}.")] if names else []
    )


def _noise(arm: Condition, details: FatesDetails, clones: Entry | None) -> Point:
    noise = details.noise
    text = f"The fates assume noise {noise:.3g}"
    if not clones:
        text += ", which snapshots do not determine."
    elif np.isclose(best := clones["recommended_noise"], noise, rtol=1e-3):
        text += ", which the clones recommend."
    else:
        by_couplings = details.method == "couplings"
        advice = (
            f"Use `gsb fates --fate-noise {best:g}`" if by_couplings else f"Fit again with `--noise {best:g}`"
        )
        text += f", but the clones recommend {best:g}. {advice}."
    for other in details.sensitivity:
        switched = other.share_with_other_top_fate
        text += f" At noise {other.noise:.3g}, {switched:.0%} of cells change their likeliest fate."
    if not clones and not details.sensitivity:
        text += " `gsb fates --sensitivity` shows how much they move."
    return of_arm(arm, "Noise"), text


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

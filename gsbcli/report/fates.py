"""The section on each cell's fates, and on what they assume."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gsbcli.data import keys
from gsbcli.data.details import FatesDetails
from gsbcli.data.experiment import Condition
from gsbcli.pl.fates_figure import MOST_LABELS, Fates, draw_by_label, draw_likeliest, reached
from gsbcli.pl.style import percent, short
from gsbcli.pl.validation_figure import Entry, clones_by_arm
from gsbcli.report.findings import first_shares
from gsbcli.report.parts import NEEDS_LABELS, PageSection, arms_table, joined, of_arm, picture, recorded
from gsbcli.report.results import Results

_MEANINGS = {
    keys.DYING: "leaves no descendants, by the growth rates that were given",
    keys.UNLABELLED: "ends in cells that have no label",
}


def fates_section(results: Results) -> PageSection:
    arms, data = results.fates, results.data
    if not arms or data is None:
        absent = NEEDS_LABELS if data and not data.has_labels else "`gsb fates` adds this."
        return PageSection("fates", "Fates", absent=absent)
    first, names = next(iter(arms.values())), reached(arms)
    word, clones = first.word, clones_by_arm(results.folder.content("validation"))
    section = PageSection("fates", f"{word.title()}s", _lead(arms))
    section.notes = _once({arm: list(_notes(one, clones.get(arm))) for arm, one in arms.items()})
    if terminal := results.fates_settings.get("terminal"):
        section.notes.append(f"Cells of these terminal labels stay what they are: {joined(terminal, 30)}.")
    section.warnings = _once({arm: list(map(recorded, one.details.warnings)) for arm, one in arms.items()})

    caption = f"Each cell in the colour of its likeliest {word}, and paler where another is nearly as likely."
    if len(arms) == 1:
        caption += (
            f" The legend gives the mean probabilities{', over all times' * (len(first.details.starts) > 1)}."
        )
    caption += f" The explorer shows each {word} by itself."
    section.pictures.append(picture(f"likeliest_{word}s", draw_likeliest(arms, data), caption))
    if any(one.cells.labels is not None and one.cells.labels.notna().any() for one in arms.values()):
        caption = f"The mean probability of each {word} in per cent, by the label that cells start with."
        caption += f" At most {MOST_LABELS} of each are shown." * (len(first.shares) > MOST_LABELS)
        section.pictures.append(picture(f"{word}s_by_label", draw_by_label(arms), caption))
    columns = (
        word,
        "mean at the first time",
        "mean in all cells",
        "cells for which it is likeliest",
        "rests on",
    )
    section.tables.append(
        arms_table(f"All {word}s", columns, {arm: _rows(one, names) for arm, one in arms.items()})
    )
    return section


def _once(texts: Mapping[Condition, list[str]]) -> list[str]:
    """What holds in every condition is said once."""
    shared = set.intersection(*map(set, texts.values()))
    return list(
        dict.fromkeys(
            text if text in shared else of_arm(arm, text) for arm, own in texts.items() for text in own
        )
    )


def _lead(arms: Mapping[Condition, Fates]) -> str:
    first = next(iter(arms.values()))
    ends, whose = (
        {one.details.end for one in arms.values()},
        "ancestor had" if first.word == "origin" else "descendants have",
    )
    return (
        f"For each of {sum(len(one.weights) for one in arms.values()):,} cells, the probability that its "
        f"{whose} each label at "
        + (f"time {first.details.end:g}." if len(ends) == 1 else "its condition's last time.")
    )


def _notes(fates: Fates, clones: Entry | None) -> Iterator[str]:
    details = fates.details
    if details.proportions_reason:
        yield recorded(details.proportions_reason)
    for name, meaning in _MEANINGS.items():
        if fates.word == "fate" and fates.shares.get(name, 0) > 0:
            yield f"{percent(fates.shares[name])} of the probability {meaning}, and is shown as “{name}”."
    yield _noise(details, clones)


def _noise(details: FatesDetails, clones: Entry | None) -> str:
    text = f"How much is left to chance is set by a noise of {details.noise:.3g}"
    if not clones:
        text += ", which snapshots do not determine."
    elif np.isclose(best := clones["recommended_noise"], details.noise, rtol=1e-3):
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
        text += " `gsb fates --sensitivity` shows how much that matters."
    return text


def _rows(fates: Fates, names: list[str]) -> list[tuple[Any, ...]]:
    counts = np.bincount(fates.probabilities.argmax(axis=1), minlength=len(fates.shares))
    likeliest, first = dict(zip(fates.shares.index, counts.tolist(), strict=True)), first_shares(fates)
    doubts = {one.fate: one.reason for one in fates.details.doubtful_fates}
    return [
        (
            short(name, 60),
            float(first[name]),
            float(fates.shares[name]),
            likeliest[name],
            doubts.get(name, ""),
        )
        for name in names
        if name in likeliest
    ]

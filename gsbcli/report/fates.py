"""Each cell's fate probabilities, what they assume, and their means by starting label."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gsbcli.data import keys
from gsbcli.data.experiment import Condition
from gsbcli.pl.fates_figure import (
    MOST_LABELS,
    MOST_MAPS,
    Fates,
    draw_by_label,
    draw_likeliest,
    draw_probabilities,
    reached,
)
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.style import percent, short
from gsbcli.report.parts import PageSection, arms_table, of_arm, picture

_MEANINGS = {
    keys.DYING: "leaves no descendants, by the growth rates that were given",
    keys.UNLABELLED: "ends in cells that have no label",
}


def fates_section(arms: Mapping[Condition, Fates], data: PlotData) -> PageSection:
    first, names = next(iter(arms.values())), reached(arms)
    word = first.word
    section = PageSection("fates", f"{word.title()}s", _lead(arms))
    for arm, one in arms.items():
        section.notes += [of_arm(arm, note) for note in _notes(one)]
        section.warnings += [of_arm(arm, short(text, 600)) for text in one.details.warnings]

    caption = f"Each cell in the colour of its likeliest {word}, and paler where another is nearly as likely."
    caption += " The legend gives the mean probabilities." * (len(arms) == 1)
    section.pictures.append(picture(f"likeliest_{word}s", draw_likeliest(arms, data), caption))
    shown = names[: MOST_MAPS // len(arms)]
    caption = f"The probability of each {word}. The titles give the mean."
    caption += f" These are the {len(shown)} likeliest of {len(names)}." * (len(names) > len(shown))
    section.pictures.append(picture(f"{word}s", draw_probabilities(arms, data, shown), caption))
    if any(one.cells.labels is not None and one.cells.labels.notna().any() for one in arms.values()):
        caption = f"The mean probability of each {word} in per cent, by the label that cells start with."
        caption += f" At most {MOST_LABELS} of each are shown." * (len(first.shares) > MOST_LABELS)
        section.pictures.append(picture(f"{word}s_by_label", draw_by_label(arms), caption))
    columns = (word, "mean probability", "cells for which it is likeliest")
    section.tables.append(
        arms_table(f"All {word}s", columns, {arm: _rows(one, names) for arm, one in arms.items()})
    )
    return section


def _lead(arms: Mapping[Condition, Fates]) -> str:
    first = next(iter(arms.values()))
    details, ends = first.details, {one.details.end for one in arms.values()}
    method = f"{details.samples:,} paths each" if details.samples else "the couplings between snapshots"
    return (
        f"The probability of {'having had' if first.word == 'origin' else 'having'} each label at "
        + (f"time {details.end:g}" if len(ends) == 1 else "each condition's last time")
        + f", for {sum(len(one.weights) for one in arms.values()):,} cells, "
        + f"from {method} at noise {details.noise:.3g}."
    )


def _notes(fates: Fates) -> list[str]:
    details = fates.details
    notes = [short(details.proportions_reason, 600)] if details.proportions_reason else []
    if terminal := details.terminal:
        notes.append(f"Cells of these terminal labels stay what they are: {short(', '.join(terminal), 400)}.")
    for name, meaning in _MEANINGS.items():
        if fates.word == "fate" and fates.shares.get(name, 0) > 0:
            notes.append(
                f"{percent(fates.shares[name])} of the probability {meaning}, and is shown as “{name}”."
            )
    return notes


def _rows(fates: Fates, names: list[str]) -> list[tuple[Any, ...]]:
    counts = np.bincount(fates.probabilities.argmax(axis=1), minlength=len(fates.shares))
    likeliest = dict(zip(fates.shares.index, counts.tolist(), strict=True))
    return [
        (short(name, 60), float(fates.shares[name]), likeliest[name]) for name in names if name in likeliest
    ]

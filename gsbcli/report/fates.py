"""The sections on fates: their probabilities, transitions and genes, and how conditions change them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.data.experiment import Condition
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.folder import Folder
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.pl.comparison_figure import (
    condition_palette,
    draw_conditions,
    draw_distances,
    draw_genes,
    draw_shares,
    read_comparison,
)
from gsbcli.pl.drivers_figure import (
    MOST_PANELS,
    SIGNIFICANT,
    draw_drivers,
    draw_trends,
    panel_rows,
    top_drivers,
    top_trends,
)
from gsbcli.pl.fates_figure import (
    MOST_LABELS,
    MOST_MAPS,
    Fates,
    draw_by_label,
    draw_likeliest,
    draw_probabilities,
    reached,
)
from gsbcli.pl.plot_data import PlotData, label_counts
from gsbcli.pl.style import percent, short
from gsbcli.pl.tables import by_condition
from gsbcli.pl.transitions_figure import MOST_INTERVALS, draw_transitions, neighbouring
from gsbcli.report.parts import PageSection, arms_table, of_arm, picture, table

_MEANINGS = {
    keys.DYING: "leaves no descendants, by the growth rates that were given",
    keys.UNLABELLED: "ends in cells that have no label",
}
_LEAST_LISTED = 0.01
_SHARES = (
    "condition",
    "baseline",
    "start_label",
    "fate",
    "baseline_share",
    "share",
    "difference",
    "low",
    "high",
)
_BESIDE = {
    "distances": (
        draw_distances,
        "How far each condition's cells lie from the baseline's, with a 95% interval.",
    ),
    "genes": (draw_genes, "The genes whose course differs most from the baseline's."),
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


def transitions_section(tables: Mapping[Condition, pd.DataFrame], data: PlotData) -> PageSection:
    section, arms = (
        PageSection("transitions", "Transitions"),
        {arm: neighbouring(one) for arm, one in tables.items()},
    )
    if not arms:
        section.absent = "No interval has labelled cells at both of its ends."
        return section
    backward = any((steps["end"] < steps["start"]).any() for steps in arms.values())
    section.lead = (
        f"Where the cells of each label {'came from' if backward else 'go'}, from one time to the next."
    )
    caption = (
        "A bar is a label's share of the observed cells. A ribbon narrows where fewer cells were seen than "
        "it would bring, and a bar that ribbons do not fill has more: by growth, influx or uneven sampling."
    )
    if (count := max(steps["start"].nunique() for steps in arms.values())) > MOST_INTERVALS:
        caption += f" These are the first {MOST_INTERVALS} of {count} intervals."
    section.pictures.append(
        picture(
            "transitions",
            draw_transitions(arms, {arm: label_counts(one) for arm, one in data.arms.items()}, data.palette),
            caption,
        )
    )
    rows = {
        arm: [
            (
                f"{row.start:g} to {row.end:g}",
                short(row.from_label, 60),
                short(row.to_label, 60),
                row.probability,
                row.n_cells,
            )
            for row in steps[steps["probability"] >= _LEAST_LISTED].itertuples()
        ]
        for arm, steps in arms.items()
    }
    columns = ("interval", "from", "to", "probability", "starting cells")
    section.tables.append(arms_table(f"Transitions of {_LEAST_LISTED:.0%} or more", columns, rows))
    return section


def drivers_section(folder: Folder, likeliest_first: Sequence[str]) -> PageSection:
    section, path = PageSection("drivers", "Drivers and trends"), folder.results["drivers"].path
    section.lead = (
        "Genes whose expression goes with a fate, within time points. This is association, not cause."
    )
    arms = folder.first_arms(by_condition(top_drivers(path)))
    present = list(dict.fromkeys(fate for rows in arms.values() for fate in rows["fate"]))
    if not present:
        raise GsbError(f"{path} has no rows. Make it again with `gsbcli.drivers`.")
    fates = list(dict.fromkeys([*(fate for fate in likeliest_first if fate in present), *present]))
    fates = fates[: MOST_PANELS // len(arms)]
    caption = f"The top genes of each fate. Hollow points are not significant (corrected p ≥ {SIGNIFICANT})."
    caption += f" These are {len(fates)} of {len(present)} fates." * (len(present) > len(fates))
    section.pictures.append(picture("drivers", draw_drivers(panel_rows(arms, fates)), caption))

    second = sibling_path(path, "trends")
    if second.is_file() and (
        trends := panel_rows(folder.first_arms(by_condition(top_trends(second))), fates)
    ):
        caption = "The expected expression of the top genes, on the way to each fate."
        section.pictures.append(picture("trends", draw_trends(trends), caption))
    else:
        section.absent = "The trends are missing. `gsb drivers` writes them beside the ranking."
    rows = {
        arm: [
            (short(fate, 60), short(row.gene, 60), row.correlation, row.effect, row.q_value)
            for fate in fates
            for row in top[top["fate"] == fate].itertuples()
        ]
        for arm, top in arms.items()
    }
    section.tables.append(
        arms_table("The top genes", ("fate", "gene", "correlation", "effect", "corrected p"), rows)
    )
    return section


def conditions_section(folder: Folder, data: PlotData | None, colours: Mapping[str, str]) -> PageSection:
    section = PageSection(
        "conditions", "Conditions", "All conditions share one embedding, and no path crosses between them."
    )
    if data is not None and None not in data.arms:
        section.pictures.append(
            picture("conditions", draw_conditions(data), "The observed cells of all times.")
        )
    if "comparison" not in folder.results:
        section.absent = "`gsb compare` tells what differs between them."
        return section
    path = folder.results["comparison"].path
    if len(shares := read_comparison(path)):
        caption = (
            "The fates of the first snapshot's cells. A hollow point's interval includes no change. "
            + (
                "The intervals come from the replicates."
                if (shares["interval_from"] == "replicates").all()
                else "The intervals cover only the sampling of cells, not how dishes or animals differ."
            )
        )
        figure = draw_shares(shares[shares["start_label"] == "all"], condition_palette(shares, colours))
        section.pictures.append(picture("comparison", figure, caption))
        shares = shares.sort_values("start_label", key=lambda labels: labels != "all", kind="stable")
        rows = shares[list(_SHARES)].itertuples(index=False)
        section.tables.append(table("Each fate's share", [name.replace("_", " ") for name in _SHARES], rows))
    for part, (draw, caption) in _BESIDE.items():
        if (beside := sibling_path(path, part)).is_file() and len(own := read_comparison(beside)):
            section.pictures.append(
                picture(f"comparison_{part}", draw(own, condition_palette(own, colours)), caption)
            )
    return section

"""Which labels turn into which."""

from collections.abc import Mapping

import pandas as pd

from gsbcli.data.experiment import Condition
from gsbcli.pl.palette import Palette
from gsbcli.pl.style import short
from gsbcli.pl.transitions_figure import MOST_INTERVALS, draw_transitions, neighbouring
from gsbcli.report.parts import PageSection, arms_table, picture

_LEAST_LISTED = 0.01


def transitions_section(tables: Mapping[Condition, pd.DataFrame], palette: Palette) -> PageSection:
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
        "A ribbon's width is the share of a snapshot's cells that it stands for. Where ribbons do not fill a "
        "bar, the label has another share in the sample than the cells of the time before would give it."
    )
    if (count := max(steps["start"].nunique() for steps in arms.values())) > MOST_INTERVALS:
        caption += f" These are the first {MOST_INTERVALS} of {count} intervals."
    section.pictures.append(picture("transitions", draw_transitions(arms, palette), caption))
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

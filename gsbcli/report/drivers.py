"""The genes that go with each fate, and their trends along it."""

from collections.abc import Sequence

from gsbcli.errors import GsbError
from gsbcli.io.artifacts.folder import Folder
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.pl.drivers_figure import (
    MOST_PANELS,
    SIGNIFICANT,
    draw_drivers,
    draw_trends,
    panel_rows,
    top_drivers,
    top_trends,
)
from gsbcli.pl.style import short
from gsbcli.pl.tables import by_condition
from gsbcli.report.parts import PageSection, arms_table, picture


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

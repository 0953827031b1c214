"""The section on the genes that go with each fate."""

from gsbcli.analysis.genes.false_discovery import SIGNIFICANT
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.pl.cascade_figure import cascade_rows, draw_cascade
from gsbcli.pl.drivers_figure import (
    MOST_PANELS,
    draw_drivers,
    draw_trends,
    panel_rows,
    top_trends,
)
from gsbcli.pl.fates_figure import reached
from gsbcli.pl.style import short
from gsbcli.pl.tables import by_condition
from gsbcli.report.parts import PageSection, arms_table, picture, q_text
from gsbcli.report.results import Results


def drivers_section(results: Results) -> PageSection:
    section, folder = PageSection("drivers", "Genes"), results.folder
    if results.drivers is None:
        has_genes = results.cells is None or results.cells.adata.n_vars > 0
        section.absent = (
            "`gsb drivers` adds this, after `gsb fates`."
            if has_genes
            else "`gsb drivers` needs genes, and these cells have none."
        )
        return section
    section.lead = (
        "Genes whose expression goes with a fate, among cells of the same time. This is association, not "
        "cause. The explorer shows the curves of many more."
    )
    path, arms = folder.results["drivers"].path, folder.first_arms(by_condition(results.drivers))
    present = list(dict.fromkeys(fate for rows in arms.values() for fate in rows["fate"]))
    if not present:
        raise GsbError(f"{path} has no rows. Make it again with `gsbcli.drivers`.")
    likeliest = reached(results.fates) if results.fates else []
    fates = list(dict.fromkeys([*(fate for fate in likeliest if fate in present), *present]))
    fates = fates[: MOST_PANELS // len(arms)]
    caption = "Each fate's ten genes with the strongest evidence, in the order of their correlation."
    caption += f" Hollow points are not significant (q ≥ {SIGNIFICANT})."
    caption += f" These are {len(fates)} of {len(present)} fates." * (len(present) > len(fates))
    section.pictures.append(picture("drivers", draw_drivers(panel_rows(arms, fates)), caption))

    if not (trends := sibling_path(path, "trends")).is_file():
        section.absent = "The trends are missing. `gsb drivers` writes them beside the ranking."
    elif "onset" in results.drivers:
        if panels := panel_rows(
            folder.first_arms(by_condition(cascade_rows(results.drivers, trends))), fates
        ):
            caption = (
                "The same genes on the way to each fate, in the order in which they come on. A point marks "
                "half of a gene's rise. Between two snapshots, the order is a guess."
            )
            section.pictures.append(picture("cascade", draw_cascade(panels), caption))
    elif panels := panel_rows(folder.first_arms(by_condition(top_trends(trends))), fates):
        caption = "The expected expression of the top genes, on the way to each fate."
        section.pictures.append(picture("trends", draw_trends(panels), caption))
    rows = {
        arm: [
            (short(fate, 60), short(row.gene, 60), row.correlation, row.effect, q_text(row.q_value))
            for fate in fates
            for row in top[top["fate"] == fate].sort_values("correlation", ascending=False).itertuples()
        ]
        for arm, top in arms.items()
    }
    section.tables.append(arms_table("The top genes", ("fate", "gene", "correlation", "effect", "q"), rows))
    return section

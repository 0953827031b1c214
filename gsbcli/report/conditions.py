"""The section on conditions: their cells side by side, and how each differs from the baseline."""

from gsbcli.analysis.comparison.shares import ALL
from gsbcli.analysis.genes.false_discovery import SIGNIFICANT
from gsbcli.pl.comparison_figure import (
    condition_palette,
    draw_conditions,
    draw_distances,
    draw_genes,
    draw_responses,
    draw_shares,
)
from gsbcli.pl.sources import condition_colours
from gsbcli.report.parts import PageSection, picture, q_text, table
from gsbcli.report.results import Results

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
        "How far each condition's cells lie from the baseline's, by energy distance, with a 95% interval.",
    ),
    "genes": (
        draw_genes,
        "The genes whose course differs most from the baseline's, in all cells together. A gene can be here "
        "only because one condition has more of the cells that make it.",
    ),
}


def conditions_section(results: Results) -> PageSection:
    section = PageSection(
        "conditions", "Conditions", "All conditions share one embedding, and no path crosses between them."
    )
    data, tables, colours = results.data, results.comparisons, condition_colours(results.cells)
    if data is not None and None not in data.arms:
        section.pictures.append(
            picture("conditions", draw_conditions(data), "The observed cells of all times.")
        )
    if not tables:
        section.absent = "`gsb compare` tells what differs between them."
    if (shares := tables.get("shares")) is not None:
        caption = "The fates of the first snapshot's cells. A hollow point's interval includes no change."
        figure = draw_shares(shares[shares["start_label"] == ALL], condition_palette(shares, colours))
        section.pictures.append(picture("comparison", figure, caption))
        shares = shares.sort_values("start_label", key=lambda labels: labels != ALL, kind="stable")
        rows = shares[list(_SHARES)].itertuples(index=False)
        section.tables.append(table("Each fate's share", [name.replace("_", " ") for name in _SHARES], rows))
    for part, (draw, caption) in _BESIDE.items():
        if (own := tables.get(part)) is not None:
            section.pictures.append(
                picture(f"comparison_{part}", draw(own, condition_palette(own, colours)), caption)
            )
    if (responses := tables.get("genes_by_label")) is not None:
        caption = "How many genes respond within each label, and the clearest. The explorer has their curves."
        section.pictures.append(picture("responses", draw_responses(responses), caption))
        found = responses[responses["q_value"] < SIGNIFICANT].sort_values("q_value", kind="stable")
        genes = [
            (row.condition, row.label, row.gene, row.difference, f"{row.time:g}", q_text(row.q_value))
            for row in found.itertuples()
        ]
        columns = ("condition", "label", "gene", "largest difference", "at time", "q")
        section.tables += [table("Genes that respond within a label", columns, genes)] * bool(genes)
    return section

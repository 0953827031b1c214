"""The conditions side by side, and what differs between them."""

from collections.abc import Mapping

from gsbcli.io.artifacts.folder import Folder
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.pl.comparison_figure import (
    condition_palette,
    draw_distances,
    draw_genes,
    draw_shares,
    read_comparison,
)
from gsbcli.pl.conditions_figure import draw_conditions
from gsbcli.pl.plot_data import PlotData
from gsbcli.report.parts import PageSection, picture, table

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

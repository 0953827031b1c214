"""Observed and predicted cells over time, their flow, and single paths."""

from collections.abc import Mapping, Sequence

from gsbcli.data.experiment import Condition
from gsbcli.model.fitted import Model
from gsbcli.pl.flow_figure import draw_flow
from gsbcli.pl.paths_figure import draw_paths
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.populations_figure import draw_populations
from gsbcli.pl.predicted import PredictedPaths
from gsbcli.pl.style import short
from gsbcli.report.parts import PageSection, picture
from gsbcli.report.viewer import viewer_data

_PREDICT = "`gsb fit` and then `gsb predict` add predicted cells and their paths."


def populations_section(
    data: PlotData | None, paths: Mapping[Condition, PredictedPaths], held_out: Sequence[float]
) -> PageSection:
    section = PageSection("populations", "Populations")
    if data is None:
        section.absent = (
            "This needs a model from `gsb fit`, or cells with an embedding from `gsb preprocess`."
        )
        return section
    section.lead = "Move through time. Pale points are the observed cells of all times."
    if data.basis and paths:
        section.lead += (
            f" Predicted cells are placed on {short(data.basis.key)} among their nearest observed cells, "
            "so even a poor prediction lands on the cells. The other axes show them where they are."
        )
    section.viewer = viewer_data(data, paths, held_out)
    if not all(one.is_whole for one in paths.values()):
        section.warnings.append("The paths start from chosen or new cells, not from a whole snapshot.")
    caption = "Observed cells" + (", and below them the predicted ones." if paths else ".")
    caption += " Predicted cells take the label of their nearest observed cells." * bool(
        paths and data.has_labels
    )
    section.pictures.append(picture("populations", draw_populations(data, paths, held_out), caption))
    section.absent = "" if paths else _PREDICT
    return section


def paths_section(
    data: PlotData | None, models: Mapping[Condition, Model], paths: Mapping[Condition, PredictedPaths]
) -> PageSection:
    section = PageSection("paths", "Flow and paths")
    if data is not None and models:
        section.lead = "Where cells are heading."
        caption = "Streamlines of the model's drift, averaged over the nearby cells of all times."
        section.pictures.append(picture("flow", draw_flow(models, data), caption))
    if data is None or not paths:
        section.absent = _PREDICT
    elif any(len(one.stops) < 2 for one in paths.values()):
        section.absent = "The prediction has one time only. `gsb predict --to` takes several."
    else:
        caption = "Single paths, each one random draw, from their start (a black dot) to their end"
        caption += ", coloured by the label that they reach" * data.has_labels
        caption += (
            ". A line is broken where it would cross the map's empty space."
            if data.basis
            else ". Straight lines join the predicted times."
        )
        caption += (
            " Paths must arrive at every snapshot's shares, so where sampling was uneven, some cross between "
            "types. Judge what a cell becomes by its fates."
        ) * data.has_labels
        section.pictures.append(picture("paths", draw_paths(paths, data), caption))
    return section

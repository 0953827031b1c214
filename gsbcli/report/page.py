"""Gather a folder's results into one HTML page that needs nothing beside it."""

from collections.abc import Mapping
from contextlib import suppress

import jinja2
from markupsafe import Markup

from gsbcli.data import keys
from gsbcli.data.experiment import Condition
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.folder import MOST_ARMS, Folder
from gsbcli.model.fitted import Model
from gsbcli.pl.fates_figure import Fates, reached, read_fates
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.predicted import paths_of
from gsbcli.pl.sources import Result, condition_colours, gather, models_of, open_data, open_result
from gsbcli.pl.style import short, styled
from gsbcli.pl.tables import by_condition
from gsbcli.report.fates import conditions_section, drivers_section, fates_section, transitions_section
from gsbcli.report.methods import qc_section, settings_section, training_section
from gsbcli.report.parts import PageSection
from gsbcli.report.populations import NEEDS_LABELS, composition_section, paths_section, populations_section
from gsbcli.report.verdict import accuracy_section, find_verdict
from gsbcli.version import __version__


def render_page(folder: Folder, basis: str | None, seed: int) -> str:
    cells, model, prediction, fates = (
        open_result(folder.results[kind].path, kind) if kind in folder.results else None
        for kind in ("cells", "model", "prediction", "fates")
    )
    # Of these, the model knows the observed cells best.
    source = model or prediction or fates or cells
    with_map = cells or (open_data(None, source) if source else None)
    data = _plot_data(source, with_map, fates, basis, seed) if source else None
    models = folder.first_arms(models_of(model.adata)) if model else {}
    paths = paths_of(prediction, data) if prediction and data else {}
    every_fate = read_fates(fates.adata) if fates else {}
    held_out = source.details.held_out if source else []
    has_arms = "comparison" in folder.results or (data is not None and None not in data.arms)
    with styled():
        sections = [
            *([conditions_section(folder, data, condition_colours(with_map))] if has_arms else []),
            *_fate_sections(
                folder, fates, folder.first_arms(every_fate), data, cells is None or cells.adata.n_vars > 0
            ),
            populations_section(data, paths, held_out),
            paths_section(data, models, paths),
            composition_section(data, paths, folder),
            accuracy_section(folder),
            qc_section(cells.adata if cells else None),
            training_section(models),
            settings_section(folder),
        ]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gsbcli.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    templates.filters["with_code"] = _with_code
    return templates.get_template("page.html").render(
        name=short(folder.path.resolve().name, 80),
        warnings=_warnings(folder),
        facts=_facts(data, models),
        verdict=find_verdict(folder, {arm: one.details for arm, one in every_fate.items()}),
        sections=sections,
        version=__version__,
    )


def _plot_data(
    source: Result, cells: Result | None, fates: Result | None, basis: str | None, seed: int
) -> PlotData | None:
    if source.kind == "cells" and basis is None:
        with suppress(GsbError):  # cells without an embedding still have their quality control
            return gather(source, cells, basis, None, seed, most_arms=MOST_ARMS)
        return None
    return gather(source, cells, basis, None, seed, fates.fate_names if fates else (), MOST_ARMS)


def _fate_sections(
    folder: Folder,
    fates: Result | None,
    arms: Mapping[Condition, Fates],
    data: PlotData | None,
    has_genes: bool,
) -> list[PageSection]:
    if fates is None or data is None:
        absent = NEEDS_LABELS if data and not data.has_labels else "`gsb fates` adds this."
        sections = [PageSection(title.lower(), title, absent=absent) for title in ("Fates", "Transitions")]
    else:
        tables = folder.first_arms(by_condition(fates.adata.uns[keys.TRANSITIONS]))
        sections = [fates_section(arms, data), transitions_section(tables, data)]
    if "drivers" in folder.results:
        return [*sections, drivers_section(folder, reached(arms) if arms else [])]
    absent = (
        "`gsb drivers` adds this, after `gsb fates`."
        if has_genes
        else "`gsb drivers` needs genes, and these cells have none."
    )
    return [*sections, PageSection("drivers", "Drivers and trends", absent=absent)]


def _warnings(folder: Folder) -> list[str]:
    count = len(folder.conditions)
    more = f"The figures show the first {MOST_ARMS} of {count} conditions. The comparison has them all."
    return [short(line, 300) for line in folder.mismatches] + [more] * (count > MOST_ARMS)


def _facts(data: PlotData | None, models: Mapping[Condition, Model]) -> list[tuple[str, str]]:
    if data is None or not data.is_observed:
        return []
    courses, model = list(data.arms.values()), next(iter(models.values()), None)
    times, first = sorted({time for course in courses for time in course.snapshot_times}), courses[0]
    names = {name for course in courses for name in course.names} if len(courses) > 1 else first.names
    facts = [
        (f"{len(names):,}", "cells"),
        (str(len(times)), f"times, {times[0]:g} to {times[-1]:g}"),
        (str(first.n_dims), f"dimension{'s' * (first.n_dims > 1)} of {short(first.rep)}"),
    ]
    facts += [(str(len(courses)), "conditions")] * (len(courses) > 1)
    facts += [
        (str(len({name for one in data.composition.values() for name in one})), "labels")
    ] * data.has_labels
    return facts + (
        [(str(model.details.trainer), "trainer"), (f"{model.noise:.3g}", "noise of the paths")]
        if model
        else []
    )


def _with_code(text: str) -> Markup:
    pieces = enumerate(text.split("`"))
    return Markup("").join(
        Markup("<code>{}</code>").format(piece) if at % 2 else piece for at, piece in pieces
    )

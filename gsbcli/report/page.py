"""Gather a folder's results into one HTML page that needs nothing beside it."""

import anndata as ad
import jinja2
import numpy as np
from markupsafe import Markup

from gsbcli.data.course import TimeCourse
from gsbcli.io.artifacts.h5ad import details_of, read_h5ad
from gsbcli.model.fitted import Model
from gsbcli.model.storage import model_from_adata
from gsbcli.pl.style import label_groups, short, styled
from gsbcli.report.accuracy import accuracy_section
from gsbcli.report.composition import NEEDS_LABELS, composition_section
from gsbcli.report.drivers import drivers_section
from gsbcli.report.fates import fate_shares, fates_section
from gsbcli.report.folder import Folder
from gsbcli.report.methods import qc_section, settings_section, training_section
from gsbcli.report.parts import Section
from gsbcli.report.populations import paths_section, populations_section
from gsbcli.report.scene import Scene
from gsbcli.report.sources import observed_cells, read_paths
from gsbcli.report.transitions import transitions_section
from gsbcli.report.verdict import find_verdict
from gsbcli.version import __version__


def render_page(folder: Folder, seed: int) -> str:
    cells, fitted, fates = (
        read_h5ad(folder.results[kind].path, (kind,), expression=False) if kind in folder.results else None
        for kind in ("cells", "model", "fates")
    )
    model = None if fitted is None else model_from_adata(fitted)
    course, prediction = observed_cells(folder, model, cells), folder.results.get("prediction")
    paths = read_paths(prediction, course, seed) if prediction and course else None
    scene = Scene(course, paths, seed) if course else None
    held_out = model.details["held_out"] if model else []
    with styled():
        sections = [
            accuracy_section(folder),
            qc_section(cells),
            populations_section(scene, held_out, bool(prediction and prediction.details["subset"])),
            paths_section(scene),
            composition_section(scene, folder),
            *_fate_sections(folder, fates, scene, has_genes=cells is None or cells.n_vars > 0),
            training_section(model),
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
        facts=_facts(course, model),
        verdict=find_verdict(folder),
        sections=sections,
        version=__version__,
    )


def _fate_sections(
    folder: Folder, fates: ad.AnnData | None, scene: Scene | None, has_genes: bool
) -> list[Section]:
    likeliest_first = []
    if fates is None:
        absent = NEEDS_LABELS if scene and not scene.names else "`gsb fates` adds this."
        sections = [Section(title.lower(), title, absent=absent) for title in ("Transitions", "Fates")]
    else:
        names, shares = details_of(fates)["labels"], fate_shares(fates)
        likeliest_first = [names[code] for code in shares.index]
        if scene and set(names) <= set(scene.names):  # a label keeps its colour through the page
            names, groups = scene.names, scene.groups
        else:
            groups = label_groups(names, np.asarray(shares.sort_index()), False)
        sections = [transitions_section(fates, names, groups), fates_section(fates, scene)]
    if "drivers" in folder.results:
        return [*sections, drivers_section(folder.results["drivers"].path, likeliest_first)]
    absent = (
        "`gsb drivers` adds this, after `gsb fates`."
        if has_genes
        else "`gsb drivers` needs genes, and these cells have none."
    )
    return [*sections, Section("drivers", "Drivers and trends", absent=absent)]


def _facts(course: TimeCourse | None, model: Model | None) -> list[tuple[str, str]]:
    if course is None:
        return []
    times = course.snapshot_times
    facts = [
        (f"{len(course.times):,}", "cells"),
        (str(len(times)), f"times, {times[0]:g} to {times[-1]:g}"),
        (str(course.n_dims), f"dimension{'s' * (course.n_dims > 1)} of {short(course.rep)}"),
    ]
    facts += [] if course.labels is None else [(str(len(course.labels.categories)), "labels")]
    return facts + ([(model.details["trainer"], "trainer"), (f"{model.noise:.3g}", "noise")] if model else [])


def _with_code(text: str) -> Markup:
    pieces = enumerate(text.split("`"))
    return Markup("").join(
        Markup("<code>{}</code>").format(piece) if at % 2 else piece for at, piece in pieces
    )

"""Gather a folder's results into one HTML page that needs nothing beside it."""

import jinja2
from markupsafe import Markup

from gsbcli.io.artifacts.folder import MOST_ARMS, Folder
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.style import short, styled
from gsbcli.report.conditions import conditions_section
from gsbcli.report.diagnostics import qc_section, training_section
from gsbcli.report.drivers import drivers_section
from gsbcli.report.evidence import evidence_section
from gsbcli.report.explorer import explorer_section
from gsbcli.report.fates import fates_section
from gsbcli.report.findings import findings_of
from gsbcli.report.lineage import lineage_section
from gsbcli.report.methods import methods_section
from gsbcli.report.parts import counted
from gsbcli.report.populations import composition_section, paths_section
from gsbcli.report.results import Results
from gsbcli.report.verdicts import checks_of
from gsbcli.version import __version__


def render_page(folder: Folder, basis: str | None, seed: int) -> str:
    results = Results(folder, basis, seed)
    data, cells = results.data, results.file("cells")
    has_arms = "comparison" in folder.results or (data is not None and None not in data.arms)
    with styled():
        findings = findings_of(results)
        sections = [
            explorer_section(results),
            *([conditions_section(results)] if has_arms else []),
            lineage_section(results),
            fates_section(results),
            drivers_section(results),
            paths_section(results),
            composition_section(results),
            evidence_section(folder),
            qc_section(cells.adata if cells else None),
            training_section(results.models),
            methods_section(results),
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
        warnings=_warnings(results),
        facts=_facts(data),
        findings=findings,
        checks=checks_of(results),
        sections=sections,
        version=__version__,
    )


def _warnings(results: Results) -> list[str]:
    count, lines = len(results.folder.conditions), [short(line, 300) for line in results.folder.mismatches]
    drawn = {(edge["from"], edge["to"]) for edge in results.lineage.get("edges", [])}
    followed = [{(edge["from"], edge["to"]) for edge in one.details.edges} for one in results.fates.values()]
    if results.lineage and any(own and own != drawn for own in followed):
        lines.append("The fates followed another lineage graph than the one that is drawn.")
    more = f"The figures show the first {MOST_ARMS} of {count} conditions. The comparison has them all."
    return lines + [more] * (count > MOST_ARMS)


def _facts(data: PlotData | None) -> str:
    if data is None or not data.is_observed:
        return ""
    courses = list(data.arms.values())
    times = sorted({time for course in courses for time in course.snapshot_times})
    names = {name for course in courses for name in course.names} if len(courses) > 1 else courses[0].names
    labels = {name for one in data.composition.values() for name in one}
    facts = [counted(len(names), "cell"), f"{counted(len(times), 'time')} from {times[0]:g} to {times[-1]:g}"]
    facts += [counted(len(labels), "label")] * bool(labels) + [f"{len(courses)} conditions"] * (
        len(courses) > 1
    )
    return " · ".join(facts)


def _with_code(text: str) -> Markup:
    pieces = enumerate(text.split("`"))
    return Markup("").join(
        Markup("<code>{}</code>").format(piece) if at % 2 else piece for at, piece in pieces
    )

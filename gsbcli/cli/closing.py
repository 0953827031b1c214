"""The last lines of a run: the verdict, the main fates, and where the report is."""

from pathlib import Path

from gsbcli.analysis.evaluation.verdicts import Grade, overall
from gsbcli.cli.console import announce
from gsbcli.io.artifacts.folder import Folder
from gsbcli.pl.fates_figure import Fates
from gsbcli.pl.tables import by_condition
from gsbcli.report.evidence import judged_times
from gsbcli.report.findings import fate_changes, first_shares, later_fates, whose_fates
from gsbcli.report.parts import joined, of_arm
from gsbcli.report.results import Results
from gsbcli.report.verdicts import fates_check

_MOST_FATES, _LEAST_SHARE = 5, 0.005


def show_closing(folder: Folder, page: Path) -> None:
    results, (grade, headline) = Results(folder), overall(judged_times(folder))
    lines = [f"Verdict: {grade}. {headline}" + " This does not test the fates." * (grade != Grade.NOT_TESTED)]
    if (check := fates_check(results)) and check.tone == "poor":
        lines.insert(0, f"Verdict on fates: {Grade.NO_BETTER}. {check.text}")
    lines += [of_arm(name, _main_fates(one)) for name, one in results.fates.items()]
    lines += filter(None, dict.fromkeys(one.details.proportions_reason for one in results.fates.values()))
    if (shares := results.comparison("shares")) is not None:
        for name, rows in folder.first_arms(by_condition(shares)).items():
            lines.append(f"{name} against {rows['baseline'].iloc[0]}: {fate_changes(rows)}.")
    announce("\n".join(["", *lines, f"The report is {page}: open it in a browser."]))


def _main_fates(fates: Fates) -> str:
    details, ranked = fates.details, first_shares(fates).sort_values(ascending=False, kind="stable")
    shown = [f"{label} {share:.0%}" for label, share in ranked.items() if share >= _LEAST_SHARE]
    more = f", and {len(shown) - _MOST_FATES} more" * (len(shown) > _MOST_FATES)
    if later := later_fates({None: fates}):
        more += f"; only later cells reach {joined(later, _MOST_FATES)}"
    gain = f" Skill on held-out clones: {details.clones.skill:.2f}." if details.clones else ""
    return (
        f"{details.word.title()}s at time {details.end:g} of {whose_fates(fates)}: "
        f"{', '.join(shown[:_MOST_FATES])}{more}.{gain}"
    )

"""The last lines of a run: the verdict, the main fates, and where the report is."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gsbcli.analysis.comparison.shares import ALL
from gsbcli.cli.console import announce
from gsbcli.data.details import FatesDetails
from gsbcli.data.experiment import Condition
from gsbcli.io.artifacts.arms import details_by_arm
from gsbcli.io.artifacts.folder import Folder
from gsbcli.io.artifacts.h5ad import read_h5ad
from gsbcli.pl.comparison_figure import read_comparison
from gsbcli.report.parts import of_arm
from gsbcli.report.verdict import find_verdict

_MOST_FATES, _MOST_CHANGES, _LEAST_SHARE = 5, 3, 0.005


def show_closing(folder: Folder, page: Path) -> None:
    fates: dict[Condition, Any] = {}
    if "fates" in folder.results:
        fates = folder.first_arms(details_by_arm(read_h5ad(folder.results["fates"].path, ("fates",))))
    verdict = find_verdict(folder, fates)
    lines = ["", f"{verdict.grade}. {verdict.headline}"]
    lines += [f"{topic}: {text}" for topic, text in verdict.points if topic == "Populations"]
    lines += [of_arm(name, _main_fates(details)) for name, details in fates.items()]
    lines += dict.fromkeys(one.proportions_reason for one in fates.values() if one.proportions_reason)
    lines += _changes(folder)
    announce("\n".join([*lines, f"The report is {page}: open it in a browser."]))


def _main_fates(details: FatesDetails) -> str:
    ranked = sorted(zip(details.shares, details.labels, strict=True), reverse=True)
    shown = [f"{label} {share:.0%}" for share, label in ranked if share >= _LEAST_SHARE]
    more = f", and {len(shown) - _MOST_FATES} more" * (len(shown) > _MOST_FATES)
    gain = f" Skill on held-out clones: {details.clones.skill:.2f}." if details.clones else ""
    return f"{details.word.title()}s at time {details.end:g}: {', '.join(shown[:_MOST_FATES])}{more}.{gain}"


def _changes(folder: Folder) -> Iterator[str]:
    if "comparison" not in folder.results:
        return
    table = read_comparison(folder.results["comparison"].path)
    by_arm = dict(list(table[table["start_label"] == ALL].groupby("condition", sort=False)))
    for name, rows in folder.first_arms(by_arm).items():
        clear = rows[(rows["low"] > 0) | (rows["high"] < 0)].sort_values(
            "difference", key=abs, ascending=False
        )
        changes = [
            f"{row.fate} {100 * row.difference:+.0f} points ({100 * row.low:+.0f} to {100 * row.high:+.0f})"
            for row in clear[:_MOST_CHANGES].itertuples()
        ]
        found = ", ".join(changes) or "no fate differs by more than chance"
        yield f"{name} against {rows['baseline'].iloc[0]}: {found}."

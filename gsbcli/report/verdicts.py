"""What can be relied on: a grade for each kind of finding, with its reason in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from gsbcli.analysis.evaluation.verdicts import Grade, Verdict, lead_over_neighbours, overall
from gsbcli.data.experiment import Condition
from gsbcli.data.lineage import FIRM_SUPPORT
from gsbcli.io.artifacts.folder import Folder
from gsbcli.pl.style import short
from gsbcli.pl.validation_figure import Entry, clones_by_arm
from gsbcli.report.evidence import judged_times
from gsbcli.report.parts import counted, joined, of_arm
from gsbcli.report.results import Results

Tone = Literal["good", "mixed", "poor", "untested"]  # the classes of page.css
_BETWEEN: dict[Grade, tuple[Tone, str]] = {
    Grade.BETTER: ("good", "better than a guess"),
    Grade.PARTLY_BETTER: ("mixed", "partly better than a guess"),
    Grade.NO_BETTER: ("poor", "no better than a guess"),
    Grade.NOT_TESTED: ("untested", "not tested"),
}
_COMPOSITION = "giving every cell the population's composition"
_MOST_NAMED = 3


@dataclass(frozen=True)
class Check:
    topic: str
    anchor: str  # of the section with the details
    tone: Tone
    grade: str
    text: str  # backticks mark code


def checks_of(results: Results) -> list[Check]:
    """Fates are what a reader acts on, so their failure on clones comes before any success."""
    checks = [_graph_check(results), fates_check(results), _between_check(results.folder)]
    checks += [_treatment_check(results), _genes_check(results)]
    found = [check for check in checks if check]
    return sorted(found, key=lambda check: (check.anchor, check.tone) != ("fates", "poor"))


def _graph_check(results: Results) -> Check | None:
    if not (graph := results.lineage):
        return None
    if not (found := graph["edges"]):
        text = "No label clearly turns into another. If you know that some do, give them with `--lineage`."
        return Check("The graph", "lineage", "mixed", "no arrows", text)
    if results.is_lineage_given:
        return Check("The graph", "lineage", "untested", "your own", "It was given to gsb, or edited.")
    weak = sorted((one for one in found if one["support"] < FIRM_SUPPORT), key=lambda one: one["support"])
    firm = f"{len(found) - len(weak)} of {counted(len(found), 'arrow')}"
    text = f"{firm} came back in at least {FIRM_SUPPORT:.0%} of the resamplings of the cells."
    if weak:
        text += (
            f" The weakest is {short(weak[0]['from'])} → {short(weak[0]['to'])}, at {weak[0]['support']:.0%}."
        )
    text += " Arrows come from likeness and timing, which do not prove descent."
    if weak:
        return Check("The graph", "lineage", "mixed", counted(len(weak), "doubtful arrow"), text)
    return Check("The graph", "lineage", "good", "stable", text)


def fates_check(results: Results) -> Check | None:
    """Fates that the barcodes informed have their own test. The validation's is of fates without them."""
    guided = {
        arm: one.details.clones.stored() for arm, one in results.every_fate.items() if one.details.clones
    }
    unguided = clones_by_arm(results.folder.content("validation"))
    clones = unguided | guided
    doubts = [doubt for one in results.fates.values() for doubt in one.details.doubtful_fates]
    names = joined(dict.fromkeys(short(doubt.fate) for doubt in doubts), _MOST_NAMED)
    reasons = {"cells": "few cells", "edge": "a doubtful arrow"}
    found = [text for reason, text in reasons.items() if any(doubt.hangs_on == reason for doubt in doubts)]
    weak = f" Resting on {' or '.join(found)}: {names}." * bool(doubts)
    if failed := {arm: one for arm, one in clones.items() if not _beats_composition(one)}:
        text = f"On your own clones, the fates do not beat {_COMPOSITION}{_errors(failed)}."
        return Check("Fates", "fates", "poor", "no better than a guess", text + weak)
    if clones:
        text = f"On clones that were held out, the fates beat {_COMPOSITION}{_errors(clones)}."
        text += " Without the other barcodes, they did not." * (
            not all(map(_beats_composition, unguided.values()))
        )
        return Check("Fates", "fates", "good", "better than a guess", text + weak)
    if not results.fates:
        return None
    topic = f"{next(iter(results.fates.values())).word.title()}s"
    text = "Only clone barcodes can test what single cells become."
    return Check(topic, "fates", "untested", "not tested", text + weak)


def _beats_composition(clones: Entry) -> bool:
    """The first release recorded only the sentence."""
    return bool(clones.get("beats_composition", "fates are better" in clones["verdict"]))


def _errors(clones: Mapping[Condition, Entry]) -> str:
    texts = []
    for arm, one in clones.items():
        skill = one["skill"] if "skill" in one else 1 - one["brier"] / max(one["control_brier"], 1e-12)
        chance = ", which may be chance" * (skill > 0 and not _beats_composition(one))
        texts.append(of_arm(arm, f"{abs(skill):.0%} {'less' if skill >= 0 else 'more'} error{chance}"))
    return f" ({'; '.join(texts[:_MOST_NAMED])})"


def _between_check(folder: Folder) -> Check:
    entries = judged_times(folder)
    grade, headline = overall(entries)
    text = f"{headline} {_how_to_test(folder)}" if grade == Grade.NOT_TESTED else " ".join(_margins(entries))
    return Check("Cells between your times", "accuracy", *_BETWEEN[grade], text)


def _margins(entries: Sequence[Entry]) -> Iterator[str]:
    tested = [one for one in entries if Verdict.of(one).grade != Grade.NOT_TESTED]
    wins = sum(Verdict.of(one).grade == Grade.BETTER for one in tested)
    yield (
        f"{counted(len(tested), 'snapshot')} {'was' if len(tested) == 1 else 'were'} hidden and predicted. "
        f"The prediction clearly beat copying the snapshot before or after in {wins} of {len(tested)}."
    )
    leads = filter(None, (lead_over_neighbours(one, "energy") for one in tested))
    if ratios := sorted(max(0, lead.ours / lead.theirs) for lead in leads if lead.theirs > 0):
        best, worst = (
            f"{1 - ratio:.0%} closer" if ratio <= 1 else f"{ratio:.1f} times as far"
            for ratio in (ratios[0], ratios[-1])
        )
        yield f"It was {best}." if len(ratios) == 1 else f"It was {best} at best, and {worst} at worst."
    yield "This does not test the fates."


def _how_to_test(folder: Folder) -> str:
    model = folder.results.get("model")
    if model and len(model.details.times) + len(model.details.held_out) < 3:
        return "With two times, none can be hidden and predicted."
    return "`gsb validate` hides each inner time in turn, and predicts it from the others."


def _treatment_check(results: Results) -> Check | None:
    if (table := results.comparisons.get("shares", results.comparisons.get("distances"))) is None:
        return None
    if "start_label" in table:
        table = table[table["start_label"] == "all"]
    if (table.loc[table["low"] != table["high"], "interval_from"] == "replicates").all():
        text = "The intervals cover how dishes or animals differ."
        return Check("The treatment", "conditions", "good", "replicated", text)
    text = "The intervals cover only the sampling of cells. Dishes and animals differ by more."
    return Check("The treatment", "conditions", "mixed", "not replicated", text)


def _genes_check(results: Results) -> Check | None:
    if results.drivers is None:
        return None
    return Check("Genes", "drivers", "untested", "candidates", "They go with a fate, and need not cause it.")

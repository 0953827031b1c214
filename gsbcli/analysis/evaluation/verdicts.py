"""Say in words what the figures show. The console, the files and the report all take their words here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

JUDGED = ("w1", "energy")
_NEIGHBOURS = ("previous_snapshot", "next_snapshot")
_STANDARD_ERRORS, _LEAST_SHARE = 2.5, 0.02


class Grade(StrEnum):
    BETTER = "better"
    PARTLY_BETTER = "partly better"
    NO_BETTER = "no better"
    NOT_TESTED = "not tested"


class Verdict(StrEnum):
    """Of one time. Its value is its words, which are also what a file holds."""

    SEEN = "seen in training: this shows how well the model fits, not how well it predicts"
    AT_START = "the start: these are the starting cells themselves, and no prediction"
    NO_NEIGHBOUR = "not seen in training, and the data has no neighbouring snapshot to compare with"
    NO_BETTER = "no better than the neighbouring snapshot"
    W1_ALONE = f"{NO_BETTER} (it leads on W1 alone, which rewards shrinking toward the mean)"
    ENERGY_ALONE = "partly better than the neighbouring snapshots: on energy distance, but not on W1"
    BETTER = "better than the neighbouring snapshots"
    TIES_RANDOM = f"{BETTER}, but not clearly better than a random coupling"
    TIES_GAUSSIAN = f"{BETTER}, but not clearly better than the Gaussian bridge alone"
    TIES_BOTH = f"{TIES_RANDOM} or the Gaussian bridge alone"

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "Verdict":
        """Of an entry of a file. Words that no release wrote claim nothing."""
        in_format_1 = "closer than the neighbouring snapshots on energy distance, but not on W1"
        known = {one.value: one for one in cls} | {in_format_1: cls.ENERGY_ALONE}
        return known.get(entry["verdict"], cls.NO_NEIGHBOUR)

    @property
    def grade(self) -> Grade:
        match self:
            case Verdict.SEEN | Verdict.AT_START | Verdict.NO_NEIGHBOUR:
                return Grade.NOT_TESTED
            case Verdict.NO_BETTER | Verdict.W1_ALONE:
                return Grade.NO_BETTER
        return Grade.PARTLY_BETTER if self is Verdict.ENERGY_ALONE else Grade.BETTER


@dataclass(frozen=True)
class Lead:
    """The distances of a prediction and of a control from the observed cells."""

    ours: float
    theirs: float
    margin: float  # a lead up to this may be chance

    @property
    def is_clear(self) -> bool:
        return bool(self.ours < self.theirs - self.margin)


def judge(entry: Mapping[str, Any], trained: bool = True) -> Verdict:
    """An untrained model is the Gaussian bridge, and is not compared with itself."""
    if entry["seen_in_training"]:
        return Verdict.SEEN
    if not (neighbours := [name for name in _NEIGHBOURS if name in entry["controls"]]):
        return Verdict.NO_NEIGHBOUR
    won = [measure for measure in JUDGED if all(_leads(entry, name, measure) for name in neighbours)]
    if "energy" not in won:
        return Verdict.W1_ALONE if won else Verdict.NO_BETTER
    if "w1" not in won:
        return Verdict.ENERGY_ALONE

    def ties(rival: str) -> bool:
        return rival in entry["controls"] and not all(_leads(entry, rival, measure) for measure in JUDGED)

    if trained and ties("gaussian_bridge"):
        return Verdict.TIES_BOTH if ties("random_coupling") else Verdict.TIES_GAUSSIAN
    return Verdict.TIES_RANDOM if ties("random_coupling") else Verdict.BETTER


def overall(entries: Sequence[Mapping[str, Any]]) -> tuple[Grade, str]:
    """The grade of all times together, and a sentence that says it."""
    tested = [one for one in map(Verdict.of, entries) if one.grade is not Grade.NOT_TESTED]
    if not tested:
        return Grade.NOT_TESTED, _why_untested(entries)
    grades, count = [one.grade for one in tested], len(tested)
    every = {1: "the left-out time", 2: "both left-out times"}.get(count, f"all {count} left-out times")
    if grades.count(Grade.NO_BETTER) == count:
        return Grade.NO_BETTER, f"At {every}, the model is {Verdict.NO_BETTER}."
    if not (wins := grades.count(Grade.BETTER)):
        return Grade.PARTLY_BETTER, f"The model is at best {Verdict.ENERGY_ALONE}."
    where = every if wins == count else f"{wins} of {count} left-out times"
    sentence = f"The model predicts {where} better than the neighbouring snapshots do."
    if ties := tested.count(Verdict.TIES_GAUSSIAN) + tested.count(Verdict.TIES_BOTH):
        there = "" if ties == wins else f" at {ties} of them"
        sentence += f" It is not clearly better than the Gaussian bridge alone{there}."
    return Grade.BETTER if wins == count else Grade.PARTLY_BETTER, sentence


def _why_untested(entries: Sequence[Mapping[str, Any]]) -> str:
    if not entries:
        return "No prediction has been compared with observed cells yet."
    if all(entry["seen_in_training"] for entry in entries):
        return "Every time was seen in training, so this shows how the model fits, not how it predicts."
    return "The left-out times have no neighbouring snapshot to be compared with."


def lead_over_neighbours(entry: Mapping[str, Any], measure: str) -> Lead | None:
    """Over the neighbouring snapshot that decides the verdict: the one that is hardest to beat."""
    leads = [_lead(entry, name, measure) for name in _NEIGHBOURS if name in entry["controls"]]
    return min(leads, key=lambda lead: lead.theirs - lead.margin, default=None)


def _leads(entry: Mapping[str, Any], control: str, measure: str) -> bool:
    return _lead(entry, control, measure).is_clear


def _lead(entry: Mapping[str, Any], control: str, measure: str) -> Lead:
    ours, theirs = entry["at_control_size"], entry["controls"][control]
    # Standard errors are of first order, and vanish where all the populations are alike. This remains.
    floor = ours["w1"] * (0.5 / ours["n_cells"] ** 0.5 if measure == "w1" else 3 / ours["n_cells"])
    error = max(theirs.get(f"{measure}_lead_error", 0), entry.get("spread", {}).get(measure, 0))
    margin = max(floor, _LEAST_SHARE * ours[measure], _STANDARD_ERRORS * error)
    return Lead(ours[measure], theirs[measure], margin)

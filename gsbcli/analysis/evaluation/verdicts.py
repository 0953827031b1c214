"""Say in words what the figures show. The console, the files and the report all take their words here."""

from collections.abc import Mapping, Sequence
from typing import Any

BETTER, PARTLY_BETTER, NO_BETTER, NOT_TESTED = "better", "partly better", "no better", "not tested"
AT_START = "the start: these are the starting cells themselves, and no prediction"
JUDGED = ("w1", "energy")
_NEIGHBOURS = ("previous_snapshot", "next_snapshot")
_RIVALS = {"random_coupling": "a random coupling", "gaussian_bridge": "the Gaussian bridge alone"}
# How a verdict opens. "closer" is how the first release said "partly better".
_OPENINGS = {BETTER: BETTER, PARTLY_BETTER: PARTLY_BETTER, "closer": PARTLY_BETTER, NO_BETTER: NO_BETTER}
_STANDARD_ERRORS, _LEAST_SHARE = 2.5, 0.02


def verdict(entry: Mapping[str, Any], trained: bool = True) -> str:
    """For one time. An untrained model is the Gaussian bridge, and is not compared with itself."""
    if entry["seen_in_training"]:
        return "seen in training: this shows how well the model fits, not how well it predicts"
    neighbours = [name for name in _NEIGHBOURS if name in entry["controls"]]
    if not neighbours:
        return "not seen in training, and the data has no neighbouring snapshot to compare with"
    won = [measure for measure in JUDGED if all(_leads(entry, name, measure) for name in neighbours)]
    if "energy" not in won:
        aside = " (it leads on W1 alone, which rewards shrinking toward the mean)" if won else ""
        return f"{NO_BETTER} than the neighbouring snapshot{aside}"
    if "w1" not in won:
        return f"{PARTLY_BETTER} than the neighbouring snapshots: on energy distance, but not on W1"
    tied = [
        words
        for name, words in _RIVALS.items()
        if name in entry["controls"]
        and (trained or name != "gaussian_bridge")
        and not all(_leads(entry, name, measure) for measure in JUDGED)
    ]
    caveat = f", but not clearly better than {' or '.join(tied)}" if tied else ""
    return f"{BETTER} than the neighbouring snapshots{caveat}"


def grade(entry: Mapping[str, Any]) -> str:
    """The verdict of one time, as BETTER, PARTLY_BETTER, NO_BETTER or NOT_TESTED."""
    return next((word for start, word in _OPENINGS.items() if entry["verdict"].startswith(start)), NOT_TESTED)


def overall(entries: Sequence[Mapping[str, Any]]) -> tuple[str, str]:
    """The grade of all times together, and a sentence that says it."""
    tested = [entry for entry in entries if grade(entry) != NOT_TESTED]
    if not tested:
        return NOT_TESTED, _why_untested(entries)
    grades, count = [grade(entry) for entry in tested], len(tested)
    every = {1: "the left-out time", 2: "both left-out times"}.get(count, f"all {count} left-out times")
    if grades.count(NO_BETTER) == count:
        return NO_BETTER, f"At {every}, the model is {NO_BETTER} than the neighbouring snapshot."
    if not (wins := grades.count(BETTER)):
        return PARTLY_BETTER, (
            f"The model is at best {PARTLY_BETTER} than the neighbouring snapshots: "
            "on energy distance, but not on W1."
        )
    where = every if wins == count else f"{wins} of {count} left-out times"
    sentence = f"The model predicts {where} {BETTER} than the neighbouring snapshots do."
    if ties := sum(_RIVALS["gaussian_bridge"] in entry["verdict"] for entry in tested):
        there = "" if ties == wins else f" at {ties} of them"
        sentence += f" It is not clearly better than {_RIVALS['gaussian_bridge']}{there}."
    return BETTER if wins == count else PARTLY_BETTER, sentence


def _why_untested(entries: Sequence[Mapping[str, Any]]) -> str:
    if not entries:
        return "No prediction has been compared with observed cells yet."
    if all(entry["seen_in_training"] for entry in entries):
        return "Every time was seen in training, so this shows how the model fits, not how it predicts."
    return "The left-out times have no neighbouring snapshot to be compared with."


def _leads(entry: Mapping[str, Any], control: str, measure: str) -> bool:
    """Whether the prediction is ahead of a control by more than chance."""
    ours, theirs = entry["at_control_size"], entry["controls"][control]
    # Standard errors are of first order, and vanish where all the populations are alike. This remains.
    floor = ours["w1"] * (0.5 / ours["n_cells"] ** 0.5 if measure == "w1" else 3 / ours["n_cells"])
    error = max(theirs.get(f"{measure}_lead_error", 0), entry.get("spread", {}).get(measure, 0))
    margin = max(floor, _LEAST_SHARE * ours[measure], _STANDARD_ERRORS * error)
    return bool(ours[measure] < theirs[measure] - margin)

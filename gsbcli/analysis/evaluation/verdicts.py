"""Say in words what a time's figures show."""

from collections.abc import Mapping
from typing import Any

NO_BETTER = "no better than the neighbouring snapshot"
_NAMES = {"w1": "W1", "energy": "energy distance"}
_CONTROLS = {"random_coupling": "a random coupling", "gaussian_bridge": "the Gaussian bridge alone"}


def _margin(entry: Mapping[str, Any], measure: str) -> float:
    """What chance explains. It grows with the distance between cells, and falls with their number."""
    ours = entry["at_control_size"]
    chance = ours["w1"] * (0.5 / ours["n_cells"] ** 0.5 if measure == "w1" else 3 / ours["n_cells"])
    return float(max(chance, 0.02 * ours[measure], 2 * entry.get("spread", {}).get(measure, 0)))


def _beats(entry: Mapping[str, Any], control: str, measure: str) -> bool:
    return bool(
        entry["at_control_size"][measure] < entry["controls"][control][measure] - _margin(entry, measure)
    )


def verdict(entry: Mapping[str, Any], trained: bool = True) -> str:
    """An untrained model is the Gaussian bridge, and is not compared with itself."""
    if entry["seen_in_training"]:
        return "seen in training: this shows how well the model fits, not how well it predicts"
    neighbours = [name for name in ("previous_snapshot", "next_snapshot") if name in entry["controls"]]
    if not neighbours:
        return "not seen in training, and the data has no neighbouring snapshot to compare with"
    won = [measure for measure in _NAMES if all(_beats(entry, name, measure) for name in neighbours)]
    if "energy" not in won:
        return NO_BETTER + (" (it leads on W1 alone, which rewards shrinking toward the mean)" if won else "")
    if "w1" not in won:
        return "closer than the neighbouring snapshots on energy distance, but not on W1"
    tied = [
        words
        for name, words in _CONTROLS.items()
        if name in entry["controls"]
        and (trained or name != "gaussian_bridge")
        and not any(_beats(entry, name, measure) for measure in _NAMES)
    ]
    return "better than the neighbouring snapshots" + (
        f", but not clearly better than {' or '.join(tied)}" if tied else ""
    )

"""Distances beside their controls, and the verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

from gsbcli.analysis.evaluation.distances import MEASURES
from gsbcli.analysis.evaluation.verdicts import overall
from gsbcli.cli.console import show_table
from gsbcli.errors import listing
from gsbcli.log import logger


def show_times(entries: Sequence[Mapping[str, Any]]) -> None:
    for entry in entries:
        when = (
            f"Times {listing(entry['pooled_times'])}"
            if "pooled_times" in entry
            else f"Time {entry['time']:g}"
        )
        rows = {"prediction": entry["at_control_size"]} | entry["controls"]
        show_table(
            f"\n{when}, {'seen' if entry['seen_in_training'] else 'not seen'} in training. "
            f"W1 {entry['w1']:.4g} and energy {entry['energy']:.4g} on {entry['n_predicted']:,} predicted "
            f"and {entry['n_observed']:,} observed cells.\nLower is better, and W_eps and energy can be "
            f"negative; {entry['at_control_size']['n_cells']:,} cells a side:",
            ("", "W1", "W2", f"W_eps ({entry['epsilon']:g})", "energy"),
            [(name.replace("_", " "), *(figures[key] for key in MEASURES)) for name, figures in rows.items()],
        )
        if labels := entry["labels"]:
            accuracy = labels["classifier_accuracy"]
            checked = "" if accuracy is None else f"; the classifier's own accuracy is {accuracy:.0%}"
            logger.info(f"Composition differs by {labels['total_variation']:.3f} (total variation){checked}.")
        logger.info(f"Verdict: {entry['verdict']}.")
    if len(entries) > 1:
        logger.info("\nVerdict on all times: {}. {}".format(*overall(entries)))


def show_validation(result: Mapping[str, Any]) -> None:
    show_times(result["times"])
    if len(result["noises"]) > 1:
        show_table(
            "\nMean over the left-out times (snapshots say little about the noise):",
            ("noise", "W1", "energy"),
            [(level["noise"], level["w1"], level["energy"]) for level in result["noises"]],
        )

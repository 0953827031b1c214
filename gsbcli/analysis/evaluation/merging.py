"""Merge validations that were made a time, a noise level and a seed apiece."""

from collections import defaultdict
from typing import Any

from gsbcli.analysis.evaluation.validation import combine_seeds, summarise
from gsbcli.data import keys
from gsbcli.errors import GsbError


def merge_pieces(pieces: list[dict[str, Any]], usual_noise: float | None) -> dict[str, Any]:
    """A piece with clones gives only those."""
    with_clones = [piece for piece in pieces if "clones" in piece]
    held_out = [piece for piece in pieces if "clones" not in piece]
    if not held_out:
        return with_clones[0]

    runs: dict[Any, dict[float, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for piece in held_out:
        for entry in piece["times"]:
            seeds = entry.pop("seeds")
            if len(seeds) > 1 or piece["noises"]:
                raise GsbError("A piece holds several seeds or noise levels. Make each with one of both.")
            del entry["spread"]
            runs[piece["noise"]][entry["time"]].append(entry | {"seed": seeds[0]["seed"]})
    by_noise = {noise: [combine_seeds(times[t]) for t in sorted(times)] for noise, times in runs.items()}
    merged = summarise(by_noise, usual_noise)

    # The record becomes that of the one command that does all of this.
    record = held_out[0][keys.RECORD]
    asked = record["settings"]["validate"]
    asked["times"] = [entry["time"] for entry in merged["times"]]
    asked["seeds"] = len(merged["times"][0]["seeds"])
    asked["noises"] = list(by_noise) if asked["noises"] else []
    for piece in with_clones:
        merged |= {key: piece[key] for key in ("clones", "recommended_noise")}
        asked["clone_key"] = piece[keys.RECORD]["settings"]["validate"]["clone_key"]
    return merged | {keys.RECORD: record}

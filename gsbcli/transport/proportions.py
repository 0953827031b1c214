"""How far the couplings must match the labels' shares at each time."""

from dataclasses import dataclass

import numpy as np

from gsbcli.data.lineage import Lineage
from gsbcli.transport.reachable import FIRM_STIFFNESS, USUAL_STIFFNESS
from gsbcli.transport.sinkhorn import Relaxation

_MOST_PULL = float(np.log(2))


@dataclass(frozen=True)
class Proportions:
    name: str  # "lineage", "trusted" or "loose"
    reason: str
    lineage: Lineage | None = None  # the graph that cells keep to

    def stiffness(self, knows_growth: bool) -> float | None:
        """Of the shares that the graph can reach. None where the observed shares are the aim."""
        if self.lineage is None or self.name == "loose":
            return None
        return FIRM_STIFFNESS if self.name == "trusted" or knows_growth else USUAL_STIFFNESS


def choose_proportions(asked: str, lineage: Lineage | None) -> Proportions:
    """Trusted or loose proportions set aside a graph that gsb found, but not the user's own."""
    if asked != "auto":
        own = lineage if lineage and lineage.given else None
        edges = " Cells convert only along the given edges." if own else ""
        return Proportions(asked, f"Proportions are {asked}, as asked.{edges}", own)
    if lineage is None:
        return Proportions("trusted", "Proportions are trusted, as there is no lineage graph.")
    whose = "the given lineage graph" if lineage.given else "the lineage graph that gsb found"
    return Proportions(
        "lineage",
        f"Cells convert along {whose}. Other changes in the labels' shares count as growth, influx or "
        "sampling.",
        lineage,
    )


def loose_labels(codes: np.ndarray) -> Relaxation:
    """Match the cells within each label, but at most double or halve a label's pull to match its share."""
    present, places = np.unique(codes, return_inverse=True)
    of_label = np.equal.outer(present, codes).astype(float)

    def relax(g: np.ndarray, b: np.ndarray) -> np.ndarray:
        pulls = of_label @ (b * g) / (of_label @ b)
        return np.asarray(g + (pulls.clip(-_MOST_PULL, _MOST_PULL) - pulls)[places])

    return relax

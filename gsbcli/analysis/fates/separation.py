"""How far apart two labels are, judged by whether any cells lie between them.

One type turns into another through intermediate cells, and some snapshot usually catches them. So labels
that hardly ever neighbour each other, at any time, are an unlikely step, however near their centres are.
"""

import numpy as np

from gsbcli.analysis.fates.landmarks import Landmarks, blocks, distance_ranks
from gsbcli.neighbours import subsample

_NEIGHBOURS = 15
_MOST_LANDMARKS = 6000
_TOUCHING = 0.1  # the share of the smaller label's neighbours at which two labels are one continuum
_MOST_SEPARATION = 5.0
WELL_SEPARATED = float(np.log(10))  # under a tenth as many shared neighbours as that


def label_separation(snapshots: list[Landmarks], n_codes: int, rng: np.random.Generator) -> np.ndarray:
    """(codes, codes): minus the log of how much two labels touch. The last code, no label, touches all."""
    centres, spreads, codes = (
        np.concatenate([getattr(one, part) for one in snapshots]) for part in ("centres", "spreads", "codes")
    )
    few = subsample(len(codes), _MOST_LANDMARKS, rng)
    centres, spreads, codes = centres[few], spreads[few], codes[few]
    count, edges = min(_NEIGHBOURS, len(few) - 1), np.zeros((n_codes, n_codes))
    for rows in blocks(len(few)):
        distances = distance_ranks(centres[rows], centres, spreads)
        np.fill_diagonal(distances[:, rows], np.inf)
        nearest = np.argpartition(distances, count, axis=1)[:, :count]
        np.add.at(edges, (codes[rows, None], codes[nearest]), 1)
    edges = (edges + edges.T) / 2
    degrees = edges.sum(axis=1).clip(min=1)
    # Half an edge is added, because a few cells without a shared neighbour prove little.
    touching = (edges + 0.5) / np.minimum.outer(degrees, degrees) / _TOUCHING
    separation = (-np.log(touching)).clip(0, _MOST_SEPARATION)
    np.fill_diagonal(separation, 0)
    separation[-1] = separation[:, -1] = 0
    return np.asarray(separation)

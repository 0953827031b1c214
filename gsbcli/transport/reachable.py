"""The shares that the labels can reach in one interval, if cells change only as the lineage graph allows.

The rest of a change in shares is growth, influx or sampling, and no cell is turned into another type for it.
"""

import numpy as np

from gsbcli.transport.sinkhorn import sinkhorn, soft_columns, stable_kernel

# A progenitor also divides, so it gives off more cells than its falling share shows. Shares that are matched
# only loosely let it do so, where its growth is not known.
USUAL_STIFFNESS, FIRM_STIFFNESS = 2.0, 20.0
_TINY_SNAPSHOT = 30  # cells


def label_flows(
    before: np.ndarray, after: np.ndarray, costs: np.ndarray, stiffness: float = USUAL_STIFFNESS
) -> np.ndarray:
    """(codes, codes, draws): the share of all cells that goes from each label to each.

    This is unbalanced transport between labels (Chizat et al. 2018). `before` (codes, draws) is in any unit,
    and is met exactly. `after` counts cells. A label with nowhere to go has an empty row. The last code is
    that of unlabelled cells. They may be of any type, so every label gives them the same part of its cells.
    """
    before, n_cells = before / before.sum(axis=0).clip(min=1e-300), after[:, 0].sum()
    # What a tiny snapshot lacks in cells is made up by the guess that nothing changed.
    after = after + max(0, _TINY_SNAPSHOT - n_cells) * before * (after[:, :1] > 0)
    allowed = np.isfinite(costs) & np.outer(before[:, 0] > 0, after[:, 0] > 0)
    rows, columns = np.flatnonzero(allowed[:, :-1].any(axis=1)), np.flatnonzero(allowed[:, :-1].any(axis=0))
    unlabelled = allowed[:, -1:] * np.where(
        allowed[:, :-1].any(axis=1, keepdims=True), after[-1] / after.sum(axis=0), 1
    )
    flows = np.zeros((*costs.shape, before.shape[1]))
    flows[:, -1] = before * unlabelled
    if len(rows):
        block, leaving = np.ix_(rows, columns), (before * (1 - unlabelled))[rows]
        # Costs grow with the stiffness, so that it takes the same change in shares to pay for a step.
        log_kernel = -costs[block] * stiffness / USUAL_STIFFNESS
        g = sinkhorn(log_kernel, leaving, after[columns], relax=soft_columns(stiffness)).require()
        for draw, potential in enumerate(g.T):
            steps = stable_kernel(log_kernel + potential) * allowed[block] * after[columns, draw]
            flows[..., draw][block] = leaving[:, draw, None] * steps / steps.sum(axis=1, keepdims=True)
    return flows

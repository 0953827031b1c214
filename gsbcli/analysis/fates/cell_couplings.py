"""The couplings behind the fates, spread from landmarks to cells as sparse matrices."""

import numpy as np
from scipy import sparse

from gsbcli.analysis.fates.chain import Chain
from gsbcli.analysis.fates.landmarks import blocks

_DRAWS_PER_CELL = 256


def cell_coupling(chain: Chain, start: float, rng: np.random.Generator) -> sparse.csr_matrix:
    """(cells of `start`, cells of the next time). Rows sum to 1, but for a terminal label that is gone.

    A dense coupling would not fit in memory. So each row is sampled at even steps of its cumulative
    probability, over cells in the order of their labels, which keeps each label's share to within one step.
    """
    coupling, cells = chain.couplings[start], chain.course.take(chain.course.rows_at(start))
    source, target = coupling.source, coupling.target
    order = np.argsort(target.codes, kind="stable")
    sorted_cells = np.lexsort((target.members, target.codes[target.members]))
    edges = np.concatenate([[0], target.counts[order, 0].cumsum()])
    steps, weights = (
        coupling.transition_matrix()[:, order],
        source.neighbour_weights(source.closeness_of(cells)),
    )
    rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
    for block in blocks(len(cells.times)):
        cumulative = np.pad((weights[block] @ steps).cumsum(axis=1), ((0, 0), (1, 0)))
        for row in np.flatnonzero(cumulative[:, -1]):
            draws = (np.arange(_DRAWS_PER_CELL) + rng.random()) / _DRAWS_PER_CELL * cumulative[row, -1]
            places = np.interp(draws, cumulative[row], edges).astype(int).clip(max=len(sorted_cells) - 1)
            rows.append(np.full(_DRAWS_PER_CELL, block.start + row))
            columns.append(sorted_cells[places])
    entries = np.concatenate(rows), np.concatenate(columns)
    shape = len(cells.times), len(sorted_cells)
    return sparse.csr_matrix((np.full(len(entries[0]), 1 / _DRAWS_PER_CELL), entries), shape=shape)

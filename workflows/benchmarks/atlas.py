"""An experiment of a real atlas's size: eight days, 63 labels, and 20,000 genes of which a cell shows 5%.

The labels form a binary tree, in which type n splits into 2n and 2n + 1. No cell is caught between two.
"""

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

N_GENES, N_TYPES, N_MITOCHONDRIAL = 20_000, 63, 13
GENERATION_OF_DAY = np.array([0, 0, 1, 2, 3, 3, 4, 5])
MEDIAN_DEPTH, POOR_SHARE, CHANGING_SHARE = 1680, 0.03, 0.03
EDGES = {(f"type {child // 2}", f"type {child}") for child in range(2, N_TYPES + 1)}
_URN, _CELLS_AT_ONCE = 2**20, 5000


def _urns(rng):
    """For each type, genes repeated in proportion to their levels, so that a draw is one look-up."""
    logs = rng.normal(0, 1.2, (N_TYPES + 1, N_GENES)) * (rng.random((N_TYPES + 1, N_GENES)) < CHANGING_SHARE)
    logs[0] = rng.normal(0, 1.9, N_GENES)
    for child in range(1, N_TYPES + 1):
        logs[child] += logs[child // 2]
    levels = np.exp(logs)
    levels[:, :N_MITOCHONDRIAL] = 0.04 * levels.sum(axis=1, keepdims=True) / N_MITOCHONDRIAL
    edges = np.cumsum(levels, axis=1) / levels.sum(axis=1, keepdims=True)
    return np.array([np.searchsorted(row, (np.arange(_URN) + 0.5) / _URN) for row in edges], np.int32)


def _draw(urns, types, rng):
    """Molecule by molecule: a Poisson draw for every gene of every cell would take twenty times as long."""
    n_cells = len(types)
    depth = MEDIAN_DEPTH * rng.lognormal(0, 0.3, n_cells) * np.where(rng.random(n_cells) < POOR_SHARE, 0.1, 1)
    depth = depth.astype(int)
    draws = rng.integers(_URN, size=depth.sum(), dtype=np.int32) + np.repeat(types * _URN, depth)
    molecules = urns.ravel()[draws] + np.repeat(np.arange(n_cells, dtype=np.int32) * N_GENES, depth)
    entries, counts = np.unique(molecules, return_counts=True)
    starts = np.searchsorted(entries, np.arange(n_cells + 1) * N_GENES)
    return sparse.csr_matrix((counts.astype(np.float32), entries % N_GENES, starts), (n_cells, N_GENES))


def write_atlas(path, n_cells):
    """Raw counts with the columns `day` and `cell_type`, in the order of the days, as samples are joined."""
    rng = np.random.default_rng(0)
    urns, days = _urns(rng), np.sort(rng.integers(len(GENERATION_OF_DAY), size=n_cells))
    types = rng.integers(first := 2 ** GENERATION_OF_DAY[days], 2 * first)
    labels = pd.Categorical.from_codes(types - 1, [f"type {number + 1}" for number in range(N_TYPES)])
    obs = pd.DataFrame({"day": days, "cell_type": labels}, index=[f"cell{n}" for n in range(n_cells)])
    genes = [f"MT-{n}" if n < N_MITOCHONDRIAL else f"G{n}" for n in range(N_GENES)]
    ad.AnnData(obs=obs, var=pd.DataFrame(index=genes)).write_h5ad(path)
    with h5py.File(path, "a") as file:
        ad.io.write_elem(file, "X", _draw(urns, types[:_CELLS_AT_ONCE], rng))
        stored = ad.io.sparse_dataset(file["X"])
        for start in range(_CELLS_AT_ONCE, n_cells, _CELLS_AT_ONCE):
            stored.append(_draw(urns, types[start : start + _CELLS_AT_ONCE], rng))

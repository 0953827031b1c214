"""Counts as sparse as a real droplet experiment's: 20,000 genes, of which a cell shows about 5%."""

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

N_GENES, N_TYPES, N_PROGRAMMES, DAYS = 20_000, 40, 12, (0, 1, 2, 4, 7)
MEDIAN_DEPTH, POOR_SHARE, N_MITOCHONDRIAL = 1680, 0.03, 13
_URN, _CELLS_AT_ONCE = 2**20, 5000


def _urns(rng):
    """For each cell type, genes repeated in proportion to their levels, so that a draw is one look-up."""
    loadings = rng.normal(0, 1, (N_PROGRAMMES, N_GENES)) * (rng.random((N_PROGRAMMES, N_GENES)) < 0.05)
    levels = np.exp(rng.normal(0, 1.9, N_GENES) + rng.normal(0, 0.7, (N_TYPES, N_PROGRAMMES)) @ loadings)
    levels[:, :N_MITOCHONDRIAL] = 0.04 * levels.sum(axis=1, keepdims=True) / N_MITOCHONDRIAL
    edges = np.cumsum(levels, axis=1) / levels.sum(axis=1, keepdims=True)
    return np.array([np.searchsorted(row, (np.arange(_URN) + 0.5) / _URN) for row in edges], np.int32)


def _draw(urns, n_cells, rng):
    """Molecule by molecule: a Poisson draw for every gene of every cell would take twenty times as long."""
    depth = MEDIAN_DEPTH * rng.lognormal(0, 0.3, n_cells) * np.where(rng.random(n_cells) < POOR_SHARE, 0.1, 1)
    depth, types = depth.astype(int), np.sort(rng.integers(N_TYPES, size=n_cells))
    draws = rng.integers(_URN, size=depth.sum(), dtype=np.int32) + np.repeat(types * _URN, depth)
    molecules = urns.ravel()[draws] + np.repeat(np.arange(n_cells, dtype=np.int32) * N_GENES, depth)
    entries, counts = np.unique(molecules, return_counts=True)
    starts = np.searchsorted(entries, np.arange(n_cells + 1) * N_GENES)
    return sparse.csr_matrix((counts.astype(np.float32), entries % N_GENES, starts), (n_cells, N_GENES))


def write_sparse_counts(path, n_cells):
    """Returns the share of the matrix that is filled."""
    rng = np.random.default_rng(0)
    urns = _urns(rng)
    obs = pd.DataFrame({"day": rng.choice(DAYS, n_cells)}, index=[f"cell{n}" for n in range(n_cells)])
    genes = [f"MT-{n}" if n < N_MITOCHONDRIAL else f"G{n}" for n in range(N_GENES)]
    ad.AnnData(obs=obs, var=pd.DataFrame(index=genes)).write_h5ad(path)
    with h5py.File(path, "a") as file:
        ad.io.write_elem(file, "X", _draw(urns, min(n_cells, _CELLS_AT_ONCE), rng))
        stored = ad.io.sparse_dataset(file["X"])
        for start in range(_CELLS_AT_ONCE, n_cells, _CELLS_AT_ONCE):
            stored.append(_draw(urns, min(n_cells - start, _CELLS_AT_ONCE), rng))
        return len(file["X/data"]) / (n_cells * N_GENES)

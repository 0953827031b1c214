"""Variable genes and PCA, with scanpy and a dense SVD as the second routes."""

import subprocess
import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

import gsbcli
from gsbcli.io.readers import blocks
from gsbcli.preprocessing import pca
from gsbcli.preprocessing.variable_genes import gene_moments, variable_genes


@pytest.fixture(scope="module")
def logged():
    """500 cells × 900 genes, from nearly always seen to rare."""
    rng = np.random.default_rng(0)
    levels = rng.normal(-2.5, 1.5, 900) + rng.normal(0, 0.3, (500, 6)) @ rng.normal(size=(6, 900))
    values = np.log1p(rng.poisson(np.exp(levels)) * rng.uniform(0.5, 2, (500, 1)))
    return sparse.csr_matrix(values[:, (values[::3] > 0).sum(axis=0) > 1], dtype=np.float32)


@pytest.mark.parametrize("n_batches", [1, 3])
def test_variable_genes_are_scanpys(logged, n_batches):
    import scanpy as sc

    batches = np.arange(500) % n_batches
    adata = ad.AnnData(logged.toarray().astype(float), {"batch": pd.Categorical(batches)})
    key = "batch" if n_batches > 1 else None
    sc.pp.highly_variable_genes(adata, flavor="cell_ranger", n_top_genes=200, batch_key=key)
    ours = variable_genes(*gene_moments(logged, batches, unlog=False), 200, scaled=False)
    np.testing.assert_array_equal(ours, np.flatnonzero(adata.var["highly_variable"]))


ROUTES = {
    "through the cells": {"_FLOPS_PER_VALUE": 0},
    "covariance and Lanczos": {"_FLOPS_PER_VALUE": np.inf, "_DENSE_VALUES": 30_000},
    "whole covariance": {"_FEW_GENES": 1000},
}


@pytest.fixture(params=ROUTES)
def components(request, monkeypatch):
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 2000)
    for name, value in ({"_FEW_GENES": 0} | ROUTES[request.param]).items():
        monkeypatch.setattr(pca, name, value)

    def find(matrix, count, threads=1):
        genes = np.arange(5, matrix.shape[1])
        dense = matrix.toarray()[:, genes].astype(float)
        with blocks.block_threads(threads), threadpool_limits(2, "blas"):
            found = pca.principal_components(
                matrix, genes, dense.mean(axis=0), (dense > 0).mean(axis=0), count, 0, threads
            )
        return *found, dense - dense.mean(axis=0)

    return find


def test_components_are_the_svds_on_any_number_of_threads(components, logged):
    coordinates, axes, centred = components(logged, 10)
    expected = pca.pointed(np.linalg.svd(centred, full_matrices=False)[2][:10].T)
    np.testing.assert_allclose(axes, expected, atol=1e-4)
    np.testing.assert_allclose(coordinates, centred @ expected, atol=2e-3)
    np.testing.assert_array_equal(components(logged, 10, threads=3)[0], coordinates)


def test_cells_that_span_fewer_dimensions_than_are_asked_for(components, logged):
    coordinates, axes, centred = components(logged[np.arange(40) % 4], 10)
    np.testing.assert_allclose(axes.T @ axes, np.eye(10), atol=1e-4)
    np.testing.assert_allclose(coordinates @ axes.T, centred, atol=1e-3)


def test_preprocessing_imports_no_heavy_library():
    code = (
        "import sys, gsbcli; counts = gsbcli.datasets.branching(100, 900);"
        "gsbcli.preprocess(counts, time_key='day', n_top_genes=700); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"scanpy", "numba", "sklearn", "torch", "matplotlib"} & set(loaded.split())


def test_the_result_shares_no_memory(counts):
    cells = gsbcli.preprocess(counts, time_key="day", qc="fixed", min_cells=0)
    before, given = cells.layers["counts"].copy(), counts.X.copy()
    cells.X.data[::2] = 0
    cells.X.eliminate_zeros()
    assert (cells.layers["counts"] != before).nnz == 0
    cells.layers["counts"].data[:] = 7
    assert (given != counts.X).nnz == 0

import numpy as np
import pytest
from scipy import sparse

from gsbcli.io.readers import blocks


@pytest.fixture(params=[1, 3])
def dense(request, monkeypatch):
    """Many blocks, on one thread or three. Some rows are empty, and one fills several blocks."""
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 7)
    values = np.random.default_rng(0).poisson(0.3, (60, 25)).astype(np.float32)
    values[[0, 20, 21, 59]], values[30] = 0, 2
    with blocks.block_threads(request.param):
        yield values


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("genes", [None, np.arange(1, 25, 2), np.array([9, 2, 4]), np.zeros(0, int)])
def test_selecting_is_indexing(dense, genes, overwrite):
    matrix, cells = sparse.csr_matrix(dense), np.arange(60) % 4 != 1
    selected = blocks.select(matrix, cells, genes, overwrite)
    selected.check_format()
    np.testing.assert_array_equal(
        selected.toarray(), dense[cells][:, slice(None) if genes is None else genes]
    )
    assert overwrite or np.array_equal(matrix.toarray(), dense)


@pytest.mark.parametrize("form", [np.asfortranarray, sparse.csc_matrix, sparse.csr_array])
def test_every_row_is_seen_once(dense, form):
    matrix = blocks.as_rows(form(dense.astype(np.int64)))
    assert matrix.dtype == np.float32 and matrix.nnz == np.count_nonzero(dense)
    weighted = blocks.sum_over_rows(matrix, lambda block, weights: weights @ block, np.arange(60.0))
    np.testing.assert_array_equal(weighted, np.arange(60) @ dense)
    assert len(blocks.over_rows(matrix, blocks.row_sums)) > 10
    np.testing.assert_array_equal(blocks.map_values(matrix, lambda block: block.data**2).toarray(), dense**2)


def test_selecting_nearly_every_gene():
    dense = np.random.default_rng(0).poisson(0.5, (30, 400)).astype(np.float32)
    dense[[0, 9, 29]], genes = 0, np.setdiff1d(np.arange(400), [0, 7, 399])
    selected = blocks.select(sparse.csr_matrix(dense), genes=genes, overwrite=True)
    np.testing.assert_array_equal(selected.toarray(), dense[:, genes])

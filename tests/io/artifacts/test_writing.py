"""gsb's own writers of matrices and tables, with anndata and pandas as the readers and second routes."""

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gsbcli
from gsbcli.io.artifacts import text_files


@pytest.mark.parametrize("streamed", [False, True])
def test_plain_anndata_reads_matrices_that_share_their_columns(tmp_path, streamed):
    counts = sparse.random(60, 40, 0.2, "csr", np.float32, 0)
    counts.indices, counts.indptr = counts.indices.astype(np.int64), counts.indptr.astype(np.int64)
    late = sparse.vstack([counts[:50], counts[50:, ::-1]], "csr")  # the same places until the last chunk
    matrices = {"X": counts.log1p(), "counts": counts, "late": late, "empty": sparse.csr_matrix((60, 40))}
    given = dict(matrices)
    if streamed:
        array = pytest.importorskip("dask.array")
        given |= {name: array.from_array(given[name], (10, -1), asarray=False) for name in ("X", "late")}
    gsbcli.save(ad.AnnData(given.pop("X"), layers=given), path := tmp_path / "cells.h5ad")

    found = ad.read_h5ad(path)
    for name, matrix in matrices.items():
        np.testing.assert_array_equal(
            (found.X if name == "X" else found.layers[name]).toarray(), matrix.toarray()
        )
    assert not np.shares_memory(found.X.indices, found.layers["counts"].indices)
    np.testing.assert_array_equal(ad.read_h5ad(path, backed="r").X[7:55].toarray(), found.X[7:55].toarray())
    with h5py.File(path, "r+") as file:
        assert file["X/indices"].dtype == np.int32
        assert file["X/indices"].id == file["layers/counts/indices"].id != file["layers/late/indices"].id
        del file["X"]
    assert (ad.read_h5ad(path).layers["counts"] != counts).nnz == 0


def test_tables_are_written_as_pandas_writes_them(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "_FIELDS_AT_ONCE", 10)
    table = pd.DataFrame(
        {
            "a, b": ['say "x"', None, "two\nlines", "é", ""],
            "single": np.array([1 / 3, np.nan, 1e-30, np.inf, -2], np.float32),
            "double": [1234567.8, 0.0, -1e-300, np.nan, 1],
            "whole": [1, 2, 3, 4, 10**12],
            "some": pd.array([1, None, 3, 4, 5], "Int64"),
            "flag": [True, False, True, True, False],
            "kind": pd.Categorical(["u", None, "v", "u", "u"]),
            "mixed": [1, "x", 2.5, None, True],
        }
    )
    for part in (table, table[:0]):
        text_files.write_csv(part, tmp_path / "table.csv")
        assert (tmp_path / "table.csv").read_text("utf-8") == part.to_csv(index=False, float_format="%.6g")

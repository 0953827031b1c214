import sys

import anndata as ad
import numpy as np
import pytest

from gsbcli.preprocessing import streaming

distributed = pytest.importorskip("distributed")


@pytest.fixture
def small_chunks(tmp_path):
    (tmp_path / "chunks.yaml").write_text("preprocess: {chunk_cells: 47}")
    return "--config", tmp_path / "chunks.yaml"


@pytest.mark.parametrize("dense", [False, True])
def test_streaming_agrees_with_memory(preprocess, counts, small_chunks, assert_as_clean, dense):
    counts.X = counts.X.toarray().astype(np.int32) if dense else counts.X
    assert_as_clean(preprocess(counts, *small_chunks, "--stream", "always"), atol=5e-3)


def test_streaming_from_raw_with_whole_chunks_dropped(preprocess, counts, small_chunks):
    stored = ad.AnnData(np.log1p(counts.X), counts.obs, counts.var, raw=counts)
    flags = ("--drop-time", "0", "--drop-time", "1", "--n-top-genes", "40", "--min-cells", "100")
    streamed, whole = (
        preprocess(stored, *flags, *small_chunks, "--stream", how) for how in ("always", "never")
    )
    assert streamed.shape == whole.shape and streamed.n_vars < 80
    np.testing.assert_allclose(streamed.obsm["X_pca"], whole.obsm["X_pca"], atol=5e-3)


def test_streaming_several_inputs_of_which_one_cannot_be(preprocess, counts, small_chunks, assert_as_clean):
    early, late = counts[:120].copy(), counts[120:, ::-1].copy()
    early.X = early.X.tocsc()
    assert_as_clean(preprocess(early, late, *small_chunks, "--stream", "always"), atol=5e-3)
    assert "CSC" in preprocess.err


def test_streaming_starts_by_itself_when_memory_is_short(preprocess, counts, monkeypatch):
    preprocess(counts)
    assert "Streaming" not in preprocess.err
    monkeypatch.setattr(streaming, "available_memory", lambda: 100_000)
    preprocess(counts)
    assert "Streaming" in preprocess.err


def test_without_dask(preprocess, counts, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    preprocess.fails(counts, "--stream", "always", says=".[dask]")


def test_a_cluster_of_two_workers(preprocess, counts, small_chunks, assert_as_clean):
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert_as_clean(
            preprocess(counts, *small_chunks, "--scheduler", cluster.scheduler_address), atol=5e-3
        )
        with distributed.Client(cluster) as client:
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2 and min(done.values()) > 0

"""Every writer, on a disk that fills at every point of its file. A crash would take pytest with it."""

import multiprocessing
import resource
import subprocess
import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import gsbcli
from gsbcli.files import all_or_none, write_text, writing
from gsbcli.io.artifacts.h5ad import write_h5ad
from gsbcli.io.artifacts.record import make_record

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def in_child(function):
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    child.join(timeout=120)
    child.kill()
    assert child.exitcode == 0


def fails_with_room_for(size, write, path):
    path.write_text("earlier")
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    try:
        with pytest.raises(gsbcli.GsbError, match=f"Could not write {path}"), all_or_none():
            write_text("fits", path.with_name("sibling"))
            write(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert list(path.parent.iterdir()) == [path] and path.read_text() == "earlier"


def write_cells(path):
    obs = pd.DataFrame({"kind": list("ab") * 100}, index=[f"cell {number}" for number in range(200)])
    notes = {f"note {number}": "text " * 300 for number in range(8)}
    gsbcli.save(ad.AnnData(sparse.eye(200, format="csr"), obs, uns=notes, obsm={"a": np.eye(200, 9)}), path)


def write_figure(path):
    with writing(path) as temporary:
        (figure := Figure((1, 1))).figimage(np.arange(2500).reshape(50, 50) % 17)
        figure.savefig(temporary, format=path.suffix[1:])


WRITERS = {
    "h5ad": (write_cells, 40),
    "yaml": (lambda path: gsbcli.save({"a": [0.5] * 3000, "gsb": make_record("metrics", 0, {})}, path), 3),
    "csv": (lambda path: gsbcli.save(pd.DataFrame({"a": range(5000)}), path), 3),
    **dict.fromkeys(("png", "pdf", "svg"), (write_figure, 6)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_full_disk_is_an_error_that_leaves_nothing(tmp_path, suffix):
    (write, tries), path = WRITERS[suffix], tmp_path / f"output.{suffix}"
    write(path)
    sizes = np.linspace(10, path.stat().st_size - 20, tries).astype(int).tolist()
    in_child(lambda: [fails_with_room_for(size, write, path) for size in sizes])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_a_streamed_matrix_stops_when_the_disk_is_full(tmp_path, form):
    array, computed = pytest.importorskip("dask.array"), []

    def chunk():
        computed.append(1)
        return form(np.ones((500, 1000)))

    def check():
        import dask

        meta = form(np.ones((0, 0)))
        chunks = [array.from_delayed(dask.delayed(chunk)(), (500, 1000), meta=meta) for _ in range(40)]
        cells = ad.AnnData(array.concatenate(chunks))
        # A forked child inherits Dask's pool of threads, but not the threads.
        with dask.config.set(scheduler="synchronous"):
            fails_with_room_for(5 * 2**20, lambda path: write_h5ad(cells, path), tmp_path / "cells.h5ad")
        assert 0 < len(computed) < 20

    in_child(check)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_standard_output_is_an_error(tmp_path):
    WRITERS["yaml"][0](path := tmp_path / "metrics.yaml")
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "gsbcli", "info", path], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 1
    assert done.stderr == "Error: Could not write to standard output: No space left on device.\n"

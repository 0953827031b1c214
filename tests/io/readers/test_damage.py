"""A damaged or swollen file raises a GsbError, and nothing worse."""

import contextlib
import gzip
import io
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gsbcli
from gsbcli import limits
from gsbcli.errors import GsbError

R_FILES = Path(__file__).parent / "r_files"
BANNER = b"%%MatrixMarket matrix coordinate integer general\n"
FOLDER = {
    "matrix.mtx": BANNER + b"%note\n3 2 4\n1 1 5\n2 1 1\n3 2 7\n1 2 2\n",
    "features.tsv": b"G1\tSox2\tGene Expression\nG2\tActb\tGene Expression\nG3\tVim\tGene Expression\n",
    "barcodes.tsv": b"AAACCTGA-1\nAAACCTGC-1\n",
    "cells.csv": b'cell,day,type\nAAACCTGA-1,0,"a, b"\nAAACCTGC-1,2,c\n',
}
SINGLE = {
    "counts.csv": b"# note\ngene,c1,c2,c3\nSox2,1,0,2.5\nActb,3,4,0\nVim,0,1,1\n",
    "sheet.csv": b"sample,path,day\na,matrix.mtx,0\n",
    **{name: gzip.decompress((R_FILES / name).read_bytes()) for name in ("seurat5_split.rds", "sce.rds")},
    "frame.rds": gzip.decompress((R_FILES / "data_frame.rds").read_bytes()),
}
SPLINTERS = st.sampled_from([b"", b"\0", b"\n", b'"', b",", b"\t", b"-", b"9" * 12, b"\xff" * 4, b"\x7f\xff"])
# Where, how many bytes go, and what comes in their place.
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([None, None, 0, 3, 10**6]), SPLINTERS | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)


def damaged(content, edits):
    for share, length, new in edits:
        at = int(share * len(content))
        content = content[:at] + new + content[at + (len(new) if length is None else length) :]
    return content


def write(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*FOLDER, *SINGLE])
@given(edits=EDITS)
def test_damage_is_explained_or_harmless(tmp_path_factory, name, edits):
    files = FOLDER | {name: damaged((FOLDER | SINGLE)[name], edits)}
    folder = write(tmp_path_factory.mktemp("damaged"), files)
    with contextlib.suppress(GsbError):
        adata = (
            gsbcli.read(folder, metadata=folder / "cells.csv")
            if name in FOLDER
            else gsbcli.read(folder / name)
        )
        assert adata.n_obs and (adata.X is None or adata.X.toarray().shape == adata.shape)


@pytest.mark.parametrize(
    "matrix",
    [
        b"3 2 1\n1 1 5\n",
        BANNER + b"3 2\n1 1 5\n",
        BANNER + b"3 2 3000000000\n1 1 5\n",
        BANNER + b"3 2 2\n1 1 5\n",
        BANNER + b"3 2 1\n4 1 5\n",
        BANNER + b"3 2 1\n1 1 5\n2 2 1",
    ],
)
def test_a_bad_matrix_is_named(tmp_path, matrix):
    with pytest.raises(GsbError, match=r"matrix\.mtx"):
        gsbcli.read(write(tmp_path, FOLDER | {"matrix.mtx": matrix}))


def numbers(*values):
    return struct.pack(f">{len(values)}i", *values)


def workbook(last_row):
    book, packed, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["gene", "c1", "c2"], ["Sox2", 1, 2], ["Actb", 3, 4]):
        book.active.append(row)
    book.active["A777777"] = " "
    book.save(packed)
    with zipfile.ZipFile(packed) as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"777777", str(last_row).encode()))
    return changed.getvalue()


def test_a_stray_cell_in_a_workbooks_last_row(tmp_path):
    adata = gsbcli.read(write(tmp_path, {"counts.xlsx": workbook(2**20)}) / "counts.xlsx")
    np.testing.assert_array_equal(adata.X.toarray(), [[1, 3], [2, 4]])


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_swollen_files_are_refused_under_a_cap_on_memory(tmp_path):
    start = b"X\n" + numbers(2, 0, 0)
    recipe = numbers(238, 2, 1, 9, 14) + b"compact_intseq" + numbers(254)
    files = {
        "range.rds": start + recipe + numbers(14, 3) + struct.pack(">3d", 2e9, 1, 1) + numbers(254),
        "long.rds": start + numbers(14, 2**31 - 1),
        "tall.csv.gz": gzip.compress(b"gene,a\n") + gzip.compress(b"g,1\n" * 2**20) * 30,
        "wide.csv": b"1," * (limits.TABLE_COLUMNS + 1),
        "far.xlsx": workbook(2 * 10**9),
    }
    write(tmp_path, files)
    with zipfile.ZipFile(tmp_path / "mex.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("matrix.mtx", bytes(10**8))
    with h5py.File(tmp_path / "hollow.loom", "w") as file:
        file.create_dataset("matrix", (10**5, 10**6), "f4", chunks=True)
        file.create_group("col_attrs")
    code = """if True:
        import resource, sys, gsbcli, gsbcli.errors
        read, pages = gsbcli.read, int(open("/proc/self/statm").read().split()[0])
        resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**29,) * 2)
        for path in sys.argv[1:]:
            try:
                read(path)
            except gsbcli.errors.GsbError as error:
                print(str(error).splitlines()[0])
    """
    paths = sorted(map(str, tmp_path.iterdir()))
    said = subprocess.run([sys.executable, "-c", code, *paths], capture_output=True, text=True, check=True)
    lines = pd.Series(said.stdout.splitlines(), paths)
    assert all(path in line and "limit" in line for path, line in lines.items()), lines


@pytest.mark.parametrize("index", [-5, 10**6])
def test_sparse_indices_outside_the_matrix(preprocess, counts, index):
    path = preprocess.write(counts)
    with h5py.File(path, "r+") as file:
        file["X/indices"][7] = index
    preprocess.fails(path, says="damaged")

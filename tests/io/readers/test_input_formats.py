import gzip
import shutil
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

SAMPLE_CONFIGS = Path(__file__).parents[3] / "sample_configs"


def write_folder(adata, folder, prefix=""):
    """As Cell Ranger 3 does, with one antibody after the genes."""
    folder.mkdir(parents=True, exist_ok=True)
    with gzip.open(folder / f"{prefix}matrix.mtx.gz", "wb") as file:
        scipy_io.mmwrite(file, sparse.hstack([adata.X, np.full((adata.n_obs, 1), 900)]).T.astype(int))
    features = [f"ID{gene}\t{gene}\tGene Expression\n" for gene in adata.var_names] + [
        "CD3\tCD3\tAntibody Capture\n"
    ]
    (folder / f"{prefix}features.tsv.gz").write_bytes(gzip.compress("".join(features).encode()))
    (folder / f"{prefix}barcodes.tsv").write_text("\n".join(adata.obs_names))
    return folder


def by_day(counts):
    return [ad.AnnData(counts[counts.obs["day"] == day].to_df()) for day in (0, 1, 2, 4, 7)]


@pytest.mark.parametrize("store", [sparse.csc_matrix, sparse.csr_array, lambda x: x.toarray()])
@pytest.mark.parametrize("dtype", [np.uint16, np.int64, np.float64])
def test_any_matrix(preprocess, counts, assert_as_clean, store, dtype):
    counts.X = store(counts.X.astype(dtype))
    assert_as_clean(preprocess(counts))


@pytest.mark.filterwarnings("ignore:.*zarr")
def test_zarr(preprocess, counts, assert_as_clean, tmp_path):
    counts.write_zarr(tmp_path / "store")
    assert_as_clean(preprocess(tmp_path / "store"))
    assert_as_clean(preprocess(shutil.make_archive(tmp_path / "packed", "zip", tmp_path / "store")))


def test_zarr_is_streamed(preprocess, counts, assert_as_clean, tmp_path):
    pytest.importorskip("dask.array")
    counts.write_zarr(tmp_path / "store")
    assert_as_clean(preprocess(tmp_path / "store", "--stream", "always"), atol=5e-3)


def test_loom(preprocess, counts, assert_as_clean, tmp_path):
    with h5py.File(tmp_path / "cells.loom", "w") as file:
        file["matrix"] = counts.X.T.toarray()
        file["row_attrs/Gene"] = np.array(list(counts.var_names), "S")
        file["col_attrs/CellID"] = np.array(list(counts.obs_names), "S")
        file["col_attrs/day"] = counts.obs["day"].to_numpy()
        file["col_attrs/kind"] = np.array([b"M&#252;ller"] * counts.n_obs)
    cells = preprocess(tmp_path / "cells.loom")
    assert_as_clean(cells)
    assert set(cells.obs["kind"]) == {"Müller"}


def test_cell_ranger_folders_with_times(preprocess, counts, assert_as_clean, tmp_path):
    parts = [counts[counts.obs["day"] == day] for day in (0, 1, 2, 4, 7)]
    for number, part in enumerate(parts):
        write_folder(part, tmp_path / f"s{number}/outs/filtered_feature_bc_matrix")
        write_folder(part, tmp_path / "geo", f"GSM{number}_")
    assert_as_clean(preprocess(*sorted(tmp_path.glob("s?")), "--times", "0,1,2,4,7", time_key=None))
    assert "Antibody Capture" in preprocess.err
    assert_as_clean(preprocess(*sorted(tmp_path.glob("geo/*.mtx.gz")), "--times", "D0,D1,D2,D4,D7"))
    preprocess.fails(tmp_path / "geo", says="several matrices")
    preprocess.fails(tmp_path / "s0", tmp_path / "s1", "--times", "0", says="1 value(s) for 2", code=2)
    preprocess.fails(tmp_path / "s0", tmp_path / "s0", "--times", "0,1", says="twice")


def test_sample_sheet_with_repeated_barcodes_and_other_genes(gsb, preprocess, counts, clean, tmp_path):
    lines = ["sample;path;time;donor"]
    for day, part in zip((0, 1, 2, 4, 7), by_day(counts), strict=True):
        frame = part.to_df().sample(frac=1, axis=1, random_state=day).assign(**{f"only{day}": np.float32(5)})
        preprocess.write(ad.AnnData(frame.set_axis([f"AAAC{n}" for n in range(60)])), f"{day}.h5ad")
        lines.append(f"s{day};{day}.h5ad;{day},0;d{day % 2}")
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("\n".join(lines))
    cells = preprocess(sheet, time_key=None)
    assert "The 80 in all are kept" in preprocess.err
    assert cells.obs_names.is_unique and cells.obs_names[-1].endswith("-s7")
    assert set(cells.obs["donor"]) == {"d0", "d1"}
    np.testing.assert_array_equal(cells.obs["gsb_time"], clean.obs["gsb_time"])
    np.testing.assert_allclose(cells.obsm["X_pca"], clean.obsm["X_pca"], atol=5e-3)
    gsb.fails("preprocess", sheet, "-o", tmp_path / "4.h5ad", says="also an input")
    (tmp_path / "4.h5ad").unlink()
    preprocess.fails(sheet, time_key=None, says=["Line 5", "'4.h5ad'"])


def test_the_sample_sheet_and_the_papers_qc(preprocess, tmp_path):
    rng = np.random.default_rng(0)
    sheet = Path(shutil.copy(SAMPLE_CONFIGS / "sample_sheet.csv", tmp_path))
    for folder in pd.read_csv(sheet, comment="#")["path"]:
        rates = np.repeat([2, 8, 20], 10)[:, None] * np.ones(700)
        write_folder(ad.AnnData(sparse.csr_matrix(rng.poisson(rates))), tmp_path / folder)
    cells = preprocess(sheet, "--config", SAMPLE_CONFIGS / "paper_qc.yaml", time_key=None)
    qc = cells.uns["gsb_preprocessing"]["qc"]
    assert list(qc["time"]) == [1.5, 7.5, 13.5, 19.5, 25.5]
    assert (qc[["low_counts", "high_counts", "kept"]] == 10).all(axis=None)


def test_inputs_that_do_not_belong_together(preprocess, counts):
    first, second, *_ = by_day(counts)
    logged = ad.AnnData(np.log1p(second.to_df()))
    preprocess.fails(first, logged, "--times", "0,1", says=["raw counts", "log-normalised"])
    renamed = ad.AnnData(second.to_df().add_prefix("x"))
    preprocess.fails(first, renamed, "--times", "0,1", says=["share only 0 genes", "--gene-key"])


@pytest.mark.parametrize(
    ("name", "content", "says"),
    [
        ("seurat.rds", gzip.compress(b"X\n\0\0\0\3", mtime=0), "truncated"),
        ("seurat.rds", b"A\n3\n", "saveRDS"),
        ("seurat.qs", b"\x0b\x0e\x0a\x0c\0", "saveRDS"),
        ("cells.xlsx", b"PK\x03\x04\0\0", "truncated"),
        ("cells.xls", b"\xd0\xcf\x11\xe0\0\0", "as CSV"),
        ("cells.h5ad", b"<html>Not found</html>", "not an .h5ad"),
        ("photo.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "not text"),
        ("notes.txt", b"Notes\nof a run that failed\non day two\nand was not repeated\n", "not a table"),
        ("moments.yaml", b"# gsb moments\nsnapshots: []\n", "moments file"),
    ],
)
def test_other_files(preprocess, tmp_path, name, content, says):
    (tmp_path / name).write_bytes(content)
    preprocess.fails(tmp_path / name, says=says)


def test_a_truncated_h5ad(preprocess, counts):
    path = preprocess.write(counts)
    path.write_bytes(path.read_bytes()[:50_000])
    preprocess.fails(path, says="truncated", code=1)

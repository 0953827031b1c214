"""r_files/write.R made these files with real R."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gsbcli.errors import GsbError, UsageError

FILES = Path(__file__).parent / "r_files"
COUNTS = pd.read_csv(FILES / "counts.csv", index_col=0).T
CELLS = pd.read_csv(FILES / "cells.csv", index_col=0)
PCA = pd.read_csv(FILES / "pca.csv", index_col=0).to_numpy()
OBJECTS = [
    *("seurat4.rds", "seurat4_format2.rds", "seurat5.rds", "seurat5_split.rds", "seurat5_antibody_layer.rds"),
    *("sce.rds", "sce_swapped.rds", "sce_ranges.rds", "summarized.rds", "workspace.RData", "seurat5_odd.rds"),
]


@pytest.mark.parametrize("name", [*OBJECTS, "dgCMatrix.rds", "dgTMatrix.rds", "matrix.rds", "data_frame.rds"])
def test_the_counts_of_genes_are_read(read, assert_same, name):
    assert_same(read.counts(FILES / name), COUNTS)
    assert not read.warned


@pytest.mark.parametrize("name", OBJECTS)
def test_the_cells_columns_are_read(read, name):
    obs = read(FILES / name).obs
    assert list(obs["day"].cat.categories) == ["D0", "D2", "D10"]
    for column in CELLS:
        found, expected = (
            frame[column].astype(object).where(frame[column].notna(), None) for frame in (obs, CELLS)
        )
        assert list(found) == list(expected), column


@pytest.mark.parametrize("name", ["seurat4.rds", "seurat5.rds", "sce.rds", "sce_swapped.rds"])
def test_embeddings_and_other_assays(read, name):
    np.testing.assert_array_equal(read(FILES / name).obsm["X_umap"], PCA[:, 1:])
    np.testing.assert_array_equal(read(FILES / name, use_rep="pca").obsm["pca"], PCA)
    assert list(read.counts(FILES / name, assay="adt")) == ["CD3", "CD4", "CD8"]
    with pytest.raises(UsageError, match="Did you mean 'ADT'"):
        read(FILES / name, assay="ADTs")


def test_clock_times_are_in_their_own_zone(read):
    assert list(read(FILES / "seurat5_odd.rds").obs["when"][:2]) == [
        "2024-03-29 00:00:00",
        "2024-04-02 00:00:00",
    ]


def test_seurats_identities_and_run_length_columns(read):
    assert list(read(FILES / "seurat5.rds").obs["ident"]) == ["early"] * 18 + ["late"] * 18
    assert list(read(FILES / "sce.rds").obs["lane"]) == ["x"] * 18 + ["y"] * 18


@pytest.mark.parametrize(
    ("name", "layer"),
    [
        ("seurat4.rds", "data"),
        ("seurat5_split.rds", "data"),
        ("sce.rds", "logcounts"),
        ("seurat4_logged.rds", None),
    ],
)
def test_logged_values(read, assert_same, name, layer):
    expected = np.log1p(1e4 * COUNTS.div(COUNTS.sum(axis=1), axis=0))
    assert_same(read.counts(FILES / name, layer=layer), expected)
    assert read.expression.content.kind == "logged"


def test_merged_samples_with_different_genes(read, assert_same):
    expected = COUNTS.set_axis(CELLS["day"] + "_" + CELLS.index)
    for sample in range(3):
        expected.iloc[12 * sample : 12 * sample + 12, 17 + sample] = 0
    assert_same(read.counts(FILES / "seurat5_merged.rds")[expected.columns], expected)
    assert "3 genes" in read.warned


@pytest.mark.parametrize("counts", ["counts.txt", "counts_numbered.txt", "dgCMatrix.rds"])
@pytest.mark.parametrize(
    "cells", ["cells.txt", "cells_numbered.txt", "cells.rds", "dframe.rds", "seurat5.rds"]
)
def test_write_table_and_saved_metadata(read, counts, cells):
    adata = read(FILES / counts, metadata=FILES / cells)
    np.testing.assert_array_equal(adata.X.toarray(), COUNTS)
    assert list(adata.var_names) == list(COUNTS) and not read.warned
    assert list(adata.obs["hours"]) == list(CELLS["hours"]) and "column 1" not in adata.obs


@pytest.mark.parametrize(
    ("name", "says"),
    [
        ("list.rds", "list of 3 objects .'D0', 'D2', 'D10'."),
        ("seurat5_on_disk.rds", "'MatrixDir'.*\n.*dgCMatrix"),
        ("sce_delayed.rds", "'DelayedMatrix'.*\n.*dgCMatrix"),
    ],
)
def test_refusals(read, name, says):
    with pytest.raises(UsageError, match=says):
        read(FILES / name)


def test_gzipped_again_or_cut_short(read, assert_same, tmp_path):
    path, packed = tmp_path / "GSE1.rds.gz", (FILES / "seurat5.rds").read_bytes()
    path.write_bytes(gzip.compress(packed))
    assert_same(read.counts(path), COUNTS)
    for content in (packed[:3000], gzip.decompress(packed)[:3000]):
        path.write_bytes(content)
        with pytest.raises(GsbError, match="truncated"):
            read(path)


@pytest.mark.parametrize("name", ["seurat5.rds", "sce.rds"])
def test_through_the_command(preprocess, name):
    cells = preprocess(FILES / name, "--label-key", "cell_type", "--qc", "fixed", "--use-rep", "X_pca")
    assert list(cells.obs["gsb_time"]) == list(CELLS["hours"] / 24)
    np.testing.assert_array_equal(cells.layers["counts"].toarray(), COUNTS)
    np.testing.assert_allclose(cells.obsm["X_pca"], PCA)

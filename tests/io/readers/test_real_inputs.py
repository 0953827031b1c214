from pathlib import Path

import anndata as ad
import numpy as np
import pytest

from gsbcli.config.loading import load_config
from gsbcli.errors import UsageError
from gsbcli.io.readers import read_inputs

SAMPLE_CONFIGS = Path(__file__).parents[3] / "sample_configs"


def test_klein_as_text_equals_klein(preprocess, real_data):
    formats = real_data / "formats"
    text = preprocess(formats / "klein_genes_by_cells.csv.gz", "--metadata", formats / "klein_cells.csv")
    cells = preprocess(real_data / "klein.h5ad")
    assert "Sequencing depth differs" in preprocess.err and cells.n_obs > 950
    np.testing.assert_array_equal(text.obs["gsb_time"], cells.obs["gsb_time"])
    np.testing.assert_array_equal(text.obsm["X_pca"], cells.obsm["X_pca"])


def test_larry_is_logged_once_and_keeps_its_clones(preprocess, real_data):
    cells = preprocess(real_data / "larry.h5ad", time_key="time_info")
    assert cells.n_obs > 740 and "X_clone" in cells.obsm
    np.testing.assert_allclose(np.expm1(cells.X.toarray()).sum(axis=1), 1e4, rtol=0.01)


@pytest.mark.filterwarnings("ignore::anndata.OldFormatWarning")
def test_reprogramming_is_not_logged_again(preprocess, real_data):
    cells = preprocess(real_data / "reprogramming.h5ad")
    given = ad.read_h5ad(real_data / "reprogramming.h5ad")[cells.obs_names, cells.var_names]
    assert cells.n_obs > 950
    np.testing.assert_array_equal(cells.X.toarray(), given.X.toarray())


def test_worm(preprocess, real_data):
    preprocess.fails(real_data / "worm.h5ad", time_key="time_point", says="'mixed' (410 cells)")
    cells = preprocess(real_data / "worm.h5ad", "--config", SAMPLE_CONFIGS / "worm.yaml", time_key=None)
    assert cells.obs["gsb_time"].nunique() == 8 and cells.n_obs > 1700
    assert cells.var["highly_variable"].sum() == 4000


def test_pooled_embryoid_bodies(preprocess, real_data):
    config = SAMPLE_CONFIGS / "pooled_snapshots.yaml"
    cells = preprocess(real_data / "embryoid_body.h5ad", "--config", config, time_key=None)
    assert cells.obs["gsb_time"].value_counts().to_dict() == {0: 550, 1: 1650}
    assert cells.obsm["X_pca"].shape == (2200, 100)


@pytest.mark.parametrize(
    ("folder", "h5"),
    [
        ("1.2.0/filtered_gene_bc_matrices", "1.2.0/filtered_gene_bc_matrices_h5.h5"),
        ("3.0.0/filtered_feature_bc_matrix", "3.0.0/filtered_feature_bc_matrix.h5"),
    ],
)
def test_cell_ranger_files_read_as_scanpy_reads_them(real_data, folder, h5):
    import scanpy as sc

    expected = sc.read_10x_h5(real_data / "formats/10x" / h5).to_df()
    for name in (folder, h5):
        assert (
            read_inputs([real_data / "formats/10x" / name], load_config().for_inputs).to_df().equals(expected)
        )


def test_several_genomes_are_asked_for(real_data):
    path = real_data / "formats/10x/1.2.0/multiple_genomes.h5"
    with pytest.raises(UsageError, match="genome="):
        read_inputs([path], load_config().for_inputs)
    assert read_inputs([path], load_config({"data": {"genome": "hg19_chr21"}}).for_inputs).shape == (12, 343)


@pytest.mark.parametrize(
    ("name", "time_key"),
    [("v0.5.0/adata.h5ad", "louvain"), ("v0.7.0/adata.h5ad", None), ("v0.7.8/adata.zarr.zip", None)],
)
def test_old_anndata_files(preprocess, real_data, tmp_path, name, time_key):
    metadata = tmp_path / "days.csv"
    metadata.write_text("cell,day\n" + "".join(f"cell{n},{n % 2}\n" for n in range(30)))
    flags = () if time_key else ("--metadata", metadata)
    cells = preprocess(real_data / "formats/anndata" / name, *flags, time_key=time_key or "day")
    assert cells.obs["gsb_time"].nunique() > 1 and np.isfinite(cells.obsm["X_pca"]).all()

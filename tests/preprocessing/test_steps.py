import io

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gsbcli
from gsbcli.datasets.branching_counts import simulate_branching
from gsbcli.io.artifacts.h5ad import details_of, read_h5ad, record_of
from gsbcli.pl.diagnostics import qc_figure


def test_default_qc_removes_the_poor_cells_and_no_others(preprocess):
    counts = simulate_branching(1500, 300, seed=0)
    cells = preprocess(counts)
    assert set(cells.obs_names) == set(counts.obs_names[~counts.obs["true_poor"]])
    qc = cells.uns["gsb_preprocessing"]["qc"]
    assert list(qc["cells"] - qc["kept"]) == list(counts.obs.groupby("day")["true_poor"].sum())


def test_qc_adapts_to_a_shallow_time_and_warns_of_it(preprocess, counts):
    values, late = counts.X.toarray().astype(int), (counts.obs["day"] == 7).to_numpy()
    values[late] = np.random.default_rng(0).binomial(values[late], 0.25)
    counts.X = values
    cells = preprocess(counts)
    assert (cells.obs["day"] == 7).sum() > 45
    assert "Sequencing depth differs" in preprocess.err
    assert "Sequencing depth differs" in cells.uns["gsb_preprocessing"]["warnings"][0]
    preprocess.fails(counts, "--min-counts", "300", says=["every cell at time 7", "low counts: 60"], code=1)


def test_the_steps_are_scanpys(preprocess):
    import scanpy as sc

    expected = simulate_branching(400, 900, seed=2)
    limits = ("--qc", "fixed", "--min-counts", "2500", "--max-mito-percent", "5.5", "--min-cells", "30")
    cells = preprocess(expected, *limits, "--n-top-genes", "300", "--n-components", "8")
    expected.var["mt"] = expected.var_names.str.startswith("MT-")
    sc.pp.calculate_qc_metrics(expected, qc_vars=["mt"], percent_top=None, inplace=True)
    expected = expected[expected.obs.eval("total_counts >= 2500 and pct_counts_mt <= 5.5")].copy()
    expected = expected[:, expected.X.getnnz(axis=0) >= 30].copy()
    expected.X = expected.X.toarray()  # spares the compilation of scanpy's sparse code
    sc.pp.normalize_total(expected)
    sc.pp.log1p(expected)
    sc.pp.highly_variable_genes(expected, flavor="cell_ranger", n_top_genes=300)
    sc.pp.pca(expected, 8)
    assert cells.n_obs < 400 and cells.n_vars < 900 and sparse.issparse(cells.X)
    np.testing.assert_allclose(cells.X.toarray(), expected.X, atol=1e-5)
    np.testing.assert_array_equal(cells.var["highly_variable"], expected.var["highly_variable"])
    np.testing.assert_allclose(np.abs(cells.obsm["X_pca"]), np.abs(expected.obsm["X_pca"]), atol=5e-3)
    ratio = cells.uns["gsb_preprocessing"]["variance_ratio"]
    np.testing.assert_allclose(ratio, expected.uns["pca"]["variance_ratio"], rtol=1e-3)


def test_a_very_sparse_matrix_gives_the_same_components(preprocess, counts):
    rng = np.random.default_rng(0)
    values = sparse.hstack([counts.X, rng.poisson(0.03, (300, 900))], "csr")
    cells = preprocess(ad.AnnData(values, counts.obs), "--n-components", "4")
    centred = cells.X.toarray() - cells.X.toarray().mean(axis=0)
    left, singular, _ = np.linalg.svd(centred, full_matrices=False)
    np.testing.assert_allclose(np.abs(cells.obsm["X_pca"]), np.abs(left * singular)[:, :4], atol=5e-3)


def test_empty_cells_and_many_rare_genes(preprocess, counts):
    rare = sparse.csr_matrix((np.ones(500), (np.full(500, 3), np.arange(500))), shape=(300, 900))
    values = sparse.hstack([counts.X, rare]).toarray()
    values[5] = 0
    cells = preprocess(
        ad.AnnData(values, counts.obs), "--min-cells", "0", "--n-top-genes", "60", "--qc", "fixed"
    )
    assert cells.uns["gsb_preprocessing"]["qc"]["empty"].sum() == 1 and cells.n_obs == 299
    assert cells.var["highly_variable"].sum() == 60 and not cells.var["highly_variable"].iloc[580:].any()


@pytest.mark.parametrize(
    ("cells", "genes", "components"), [(slice(None, None, 25), 80, 11), (slice(None), 12, 12)]
)
def test_fewer_cells_or_genes_than_components(preprocess, counts, cells, genes, components):
    result = preprocess(counts[cells, -genes:], "--qc", "fixed")
    assert result.obsm["X_pca"].shape[1] == components
    assert result.uns["gsb_preprocessing"]["variance_ratio"].sum() == pytest.approx(1, abs=1e-4)
    assert ("too few to describe" in preprocess.err) == (components == 11)


def test_the_users_annotation_is_kept_and_the_input_untouched(counts):
    counts.obs.loc["cell3", "cell_type"] = np.nan
    counts.obsm["X_clone"] = sparse.eye(300, format="csr")
    counts.obsm["frame"] = pd.DataFrame({"number": range(300)}, counts.obs_names)
    counts.X.data[:10] = 0
    before = counts.copy()
    cells = gsbcli.preprocess(counts, time_key="day", label_key="cell_type")
    assert record_of(cells)["kind"] == "cells"
    assert details_of(cells).stored().items() >= {"label_key": "cell_type", "use_rep": "X_pca"}.items()
    assert pd.isna(cells.obs.loc["cell3", "cell_type"])
    assert [f"cell{n}" for n in cells.obsm["X_clone"].indices] == list(cells.obs_names)
    assert [f"cell{n}" for n in cells.obsm["frame"]["number"]] == list(cells.obs_names)
    pd.testing.assert_frame_equal(counts.obs, before.obs)
    np.testing.assert_array_equal(counts.X.data, before.X.data)
    assert not counts.uns and list(counts.var) == [] and set(counts.obsm) == {"X_clone", "frame"}


def test_a_cells_file_can_be_preprocessed_again(preprocess, clean, assert_as_clean):
    assert_as_clean(preprocess(clean, "--qc", "fixed", time_key=None))


def test_use_rep_keeps_an_embedding(preprocess, counts):
    counts.obsm["X_scvi"] = np.random.default_rng(0).normal(size=(300, 4))
    cells = preprocess(counts, "--use-rep", "X_scvi")
    assert details_of(cells).use_rep == "X_scvi" and "gsb_projection" not in cells.uns
    np.testing.assert_array_equal(cells.obsm["X_scvi"], counts[cells.obs_names].obsm["X_scvi"])
    preprocess.fails(counts, "--use-rep", "X_scVI", says="Did you mean 'X_scvi'", code=2)
    preprocess.fails(counts, "--use-rep", "X_scvi", "--n-dims", "9", says="4 dimensions", code=2)
    preprocess.fails(counts, "--label-key", "celltype", says="Did you mean 'cell_type'", code=2)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_plot(preprocess, counts, tmp_path, suffix, start):
    preprocess(counts, "--plot", tmp_path / f"qc.{suffix}")
    assert (tmp_path / f"qc.{suffix}").read_bytes().startswith(start)


def test_a_plot_that_cannot_be_written_stops_the_work(preprocess, counts, tmp_path):
    preprocess.fails(counts, "--plot", tmp_path / "qc.doc", says=".png", code=2)
    preprocess.fails(counts, "--plot", tmp_path / "absent/qc.png", says="does not exist", code=2)


def test_the_figure_needs_no_expression(preprocess, counts):
    cells = preprocess(counts)
    figure = qc_figure(read_h5ad(preprocess.output, expression=False))
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_title() == f"{cells.n_obs} of 300 cells kept"
    heights = [bar.get_height() for bar in figure.axes[-2].patches]
    np.testing.assert_allclose(heights, 100 * cells.uns["gsb_preprocessing"]["variance_ratio"])

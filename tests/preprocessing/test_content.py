import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gsbcli.config.inputs import DataSettings, PreprocessSettings
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbError, GsbWarning
from gsbcli.preprocessing.content import log_normalised
from gsbcli.preprocessing.new_cells import project_cells
from gsbcli.preprocessing.qc import mitochondrial


def normalised(adata):
    values = adata.X.toarray()
    return 1e4 * values / values.sum(axis=1, keepdims=True)


def scaled(adata):
    logged = np.log1p(normalised(adata))
    return (logged - logged.mean(axis=0)) / logged.std(axis=0)


def with_x(adata, values):
    return ad.AnnData(values, adata.obs.copy(), adata.var.copy())


FORMS = {
    "normalised": normalised,
    "logged": lambda adata: np.log1p(normalised(adata)),
    "log2": lambda adata: np.log2(1 + normalised(adata)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("genes", [slice(None), slice(30, 70)])
def test_the_log_is_taken_once(preprocess, counts, form, genes):
    given = with_x(counts, FORMS[form](counts))[:, genes]
    cells = preprocess(given, "--qc", "fixed")
    assert cells.uns["gsb_preprocessing"]["content"] == form.replace("log2", "logged")
    assert "counts" not in cells.layers
    totals = given.X.sum(axis=1, keepdims=True)
    expected = np.log1p(given.X / totals * np.median(totals)) if form == "normalised" else given.X
    np.testing.assert_allclose(cells.X.toarray(), expected, atol=1e-5)
    np.testing.assert_allclose(log_normalised(given.copy()).toarray(), expected, atol=1e-5)


def test_scaled_values_are_only_embedded(preprocess, counts):
    cells = preprocess(with_x(counts, scaled(counts)))
    assert "Found scaled" in preprocess.err
    np.testing.assert_allclose(cells.X.toarray(), scaled(counts), atol=1e-5)
    preprocess.fails(with_x(counts, scaled(counts)), "--content", "counts", says="negative")
    preprocess.fails(with_x(counts, scaled(counts)), "--min-counts", "100", says="--min-counts")


def test_unclear_values_are_asked_for(preprocess, counts):
    unclear = with_x(counts, np.random.default_rng(0).uniform(0, 35, counts.shape))
    preprocess.fails(unclear, says="--content", code=2)
    assert preprocess(unclear, "--content", "logged").X.max() > 30
    preprocess(with_x(counts, FORMS["logged"](counts)), "--content", "counts")
    assert "looks logged" in preprocess.err


def test_counts_mixed_with_logs_are_refused(preprocess, counts):
    mixed = np.where(counts.obs[["day"]] < 2, counts.X.toarray(), FORMS["logged"](counts))
    preprocess.fails(with_x(counts, mixed), says="mixes")


def test_counts_are_found_in_a_layer_or_raw(preprocess, counts, assert_as_clean):
    layered = with_x(counts, scaled(counts))
    layered.X[:, 3] = np.nan  # as scaling leaves a constant gene
    layered.layers.update(spliced=counts.X * 2, raw_counts=counts.X)
    assert_as_clean(preprocess(layered))
    assert preprocess(layered, "--layer", "spliced").layers["counts"].max() == 2 * counts.X.max()
    preprocess.fails(layered, "--layer", "splice", says="Did you mean 'spliced'", code=2)
    subset = with_x(counts, FORMS["logged"](counts))
    subset.raw = counts
    assert_as_clean(preprocess(subset[:, :25]))
    assert "in .raw" in preprocess.err


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("stream", ["never", "always"])
def test_a_value_that_is_not_finite_is_located(preprocess, counts, value, stream):
    if stream == "always":
        pytest.importorskip("dask.array")
    counts.X = counts.X.toarray()
    counts.X[211, 10] = value
    preprocess.fails(counts, "--stream", stream, says=["'cell211'", f"'{counts.var_names[10]}'"])


def test_ensembl_ids_give_way_to_symbols(preprocess, counts, assert_as_clean):
    counts.var["gene_symbols"] = counts.var_names
    counts.var_names = [f"ENSG{number:011}" for number in range(counts.n_vars)]
    cells = preprocess(counts)
    assert_as_clean(cells)
    assert cells.var["gsb_gene_id"].iloc[0] == "ENSG00000000000"


@pytest.mark.filterwarnings("ignore:.*not unique")
def test_repeated_names_and_lower_case_mito(preprocess, counts, clean):
    counts.var_names = [*counts.var_names[:-1].str.lower(), "g1"]
    counts.obs_names = ["same"] * counts.n_obs
    cells = preprocess(counts)
    assert cells.obs_names.is_unique and cells.var_names[-1] == "g1-1"
    np.testing.assert_array_equal(cells.obs["gsb_mito_percent"], clean.obs["gsb_mito_percent"])


@pytest.fixture
def project(clean):
    projection = Projection.from_uns(clean.uns["gsb_projection"])
    return lambda adata: project_cells(adata, projection, DataSettings())


@pytest.mark.parametrize("form", [lambda adata: adata.X, *FORMS.values()])
def test_new_cells_land_where_the_fitted_ones_are(project, counts, clean, form):
    kept = counts[clean.obs_names].copy()
    extra = sparse.hstack([sparse.csr_matrix(form(kept))[:, ::-1], np.zeros((kept.n_obs, 1))], "csr")
    new = ad.AnnData(extra)
    new.var_names = [*kept.var_names[::-1], "stranger"]
    np.testing.assert_allclose(project(new), clean.obsm["X_pca"], atol=1e-3)
    np.testing.assert_allclose(project(clean), clean.obsm["X_pca"], atol=1e-4)


def test_new_cells_logged_at_a_slightly_other_total(project, counts, clean):
    kept, total = counts[clean.obs_names].copy(), 1.05 * clean.uns["gsb_projection"]["target_sum"]
    new = with_x(kept, np.log1p(normalised(kept) * total / 1e4))
    np.testing.assert_allclose(project(new), clean.obsm["X_pca"], atol=1e-3)


def test_new_cells_that_lack_genes(project, counts, clean):
    kept = counts[clean.obs_names]
    filled = clean.X.toarray()
    filled[:, 60:] = filled[:, 60:].mean(axis=0)
    expected = Projection.from_uns(clean.uns["gsb_projection"]).encode(filled)
    with pytest.warns(GsbWarning, match="lack 20 of"):
        error = project(kept[:, :60].copy()) - expected
    assert np.sqrt(np.mean(error**2)) < 0.15 * expected.std()
    with pytest.raises(GsbError, match="Only 30 of the model's 80"):
        project(kept[:, :30].copy())
    with pytest.raises(GsbError, match="same form"):
        project(with_x(counts, scaled(counts)))


@pytest.mark.parametrize(
    "names",
    [
        ["ctb-1", "ctc-1", "nduo-1", "atp-6"],
        ["ND1", "COX1", "CYTB", "ATP6"],
        ["MT.CO1", "MT.ND4L", "MT.CYB", "MT.ATP8"],
        ["COX1", "COB", "OLI1", "21S_RRNA"],
        ["ENSMUSG00000064341.1", "ENSMUSG00000064351.1", "ENSMUSG00000064370.1", "ENSMUSG00000065947.3"],
    ],
)
def test_mitochondrial_genes_of_other_organisms(names):
    genes, usual = (
        pd.Index([*names, "COX4I1", "ATP6V1A", "Mt1", "ctc-10"]),
        PreprocessSettings().mito_prefixes,
    )
    assert list(genes[mitochondrial(genes, usual)]) == names
    assert not mitochondrial(genes[3:], usual).any() and not mitochondrial(genes, ("other",)).any()


def test_a_note_when_there_are_no_mitochondrial_genes(preprocess, counts):
    preprocess(counts[:, ~counts.var_names.str.startswith("MT-")])
    assert "No mitochondrial genes" in preprocess.err and "--mito-prefix" in preprocess.err

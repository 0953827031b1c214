import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gsbcli
from gsbcli.errors import GsbWarning


@pytest.fixture(scope="module")
def filtered():
    """450 cells of about 1,200 counts."""
    counts = gsbcli.datasets.branching(750, 200)
    counts = counts[(counts.obs["day"] >= 2) & ~counts.obs["true_poor"]]
    return ad.AnnData(counts.X.copy(), counts.obs[["day"]].assign(kind="cell"), counts.var[[]])


def with_barcodes(counts, kind, each, depth, spread=0.5, bias=0.0):
    """`each` more at each time, with the time's average genes, bent by `bias`."""
    rng, parts = np.random.default_rng(0), [counts]
    for day in counts.obs["day"].unique():
        own = counts[(counts.obs["day"] == day) & (counts.obs["kind"] == "cell")]
        shares = np.ravel(own.X.sum(axis=0)) * rng.lognormal(0, bias, counts.n_vars)
        shares[counts.var_names.str.startswith("MT-")] *= not bias
        values = rng.poisson(depth * rng.lognormal(0, spread, (each, 1)) * shares / shares.sum())
        obs = pd.DataFrame({"day": day, "kind": kind}, [f"{kind}{depth}-{day}-{n}" for n in range(each)])
        parts.append(ad.AnnData(sparse.csr_matrix(values, dtype=np.float32), obs, counts.var))
    return ad.concat(parts)


def preprocessed(counts, **settings):
    return gsbcli.preprocess(counts, time_key="day", n_components=3, **settings)


@pytest.mark.parametrize(
    "soups",
    [
        [{"each": 1500, "depth": 10, "spread": 0.7}],
        [{"each": 100, "depth": 10}],
        [{"each": 1500, "depth": 10, "bias": 1.0}],
        [{"each": 1500, "depth": 60}],
        [{"each": 1500, "depth": 150, "spread": 0.3}],
        [{"each": 3000, "depth": 1}, {"each": 1000, "depth": 100, "spread": 0.3}],
    ],
)
def test_an_unfiltered_matrix_gives_the_filtered_ones_result(filtered, soups):
    raw = filtered
    for soup in soups:
        raw = with_barcodes(raw, "empty", **soup)
    with pytest.warns(GsbWarning, match="unfiltered.*removed as empty droplets") as caught:
        cells = preprocessed(raw)
    assert len(caught) == 1 and list(cells.obs_names) == list(filtered.obs_names)
    np.testing.assert_allclose(cells.obsm["X_pca"], preprocessed(filtered).obsm["X_pca"], atol=1e-4)


@pytest.mark.parametrize("empty", [0, 1500])
def test_a_cell_type_with_little_rna_is_kept(filtered, empty):
    counts = with_barcodes(filtered, "small", 200, 110, spread=0.25, bias=0.7)
    counts = with_barcodes(counts, "empty", empty, 8) if empty else counts
    with pytest.warns(GsbWarning) as caught:
        kinds = preprocessed(counts).obs["kind"].value_counts()
    assert kinds["small"] > 590 and kinds["cell"] == filtered.n_obs and kinds.get("empty", 0) < 5
    assert any("They were kept" in str(warning.message) for warning in caught)


def test_a_shallow_library_of_the_same_cells_is_kept(filtered):
    shallow = filtered.copy()
    shallow.X.data = np.random.default_rng(0).binomial(shallow.X.data.astype(int), 0.1).astype(np.float32)
    cells = preprocessed(ad.concat([filtered, shallow], index_unique="-"))
    assert cells.n_obs > 1.9 * filtered.n_obs


@pytest.mark.filterwarnings("ignore:QC kept")
def test_the_users_limit_decides(filtered):
    raw = with_barcodes(filtered, "empty", 500, 10)
    with pytest.warns(GsbWarning, match="but pass your limits"):
        assert preprocessed(raw, qc="fixed").n_obs > 1500
    with pytest.warns(GsbWarning, match="removed as empty"):
        assert preprocessed(raw, min_counts=200).n_obs == filtered.n_obs


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "time_key"), [("klein", "day"), ("worm", "embryo_time_bin")])
def test_real_filtered_data_has_no_droplets(real_data, name, time_key):
    cells = gsbcli.preprocess(real_data / f"{name}.h5ad", time_key=time_key, n_top_genes=100, n_components=2)
    summary = cells.uns["gsb_preprocessing"]
    assert not summary["qc"]["empty"].any() and "droplets" not in " ".join(summary["warnings"])

"""Small counts, and a way to run `gsb preprocess` on them. The tests of the readers use these too."""

import itertools

import anndata as ad
import numpy as np
import pytest

from gsbcli.datasets.branching_counts import simulate_branching
from gsbcli.io.artifacts.h5ad import write_h5ad


@pytest.fixture(scope="session")
def _counts():
    adata = simulate_branching(300, 80, seed=1)
    adata.obs = adata.obs[["day", "cell_type", "true_poor"]]
    adata.var = adata.var[[]]
    adata.obsm.clear()
    return adata


@pytest.fixture
def counts(_counts):
    """300 cells × 80 genes at days 0, 1, 2, 4 and 7, for a test to change."""
    return _counts.copy()


class Preprocess:
    """Runs `gsb preprocess` on paths, or on AnnData that it writes first."""

    def __init__(self, gsb, folder):
        self.gsb, self.folder, self.numbers, self.err = gsb, folder, itertools.count(), ""

    def _call(self, arguments, time_key):
        written = [self.write(item) if isinstance(item, ad.AnnData) else item for item in arguments]
        self.output = self.folder / f"cells{next(self.numbers)}.h5ad"
        return ["preprocess", *written, *(["--time-key", time_key] if time_key else []), "-o", self.output]

    def write(self, adata, name=None):
        path = self.folder / (name or f"input{next(self.numbers)}.h5ad")
        write_h5ad(adata.copy(), path)
        return path

    def __call__(self, *arguments, time_key="day"):
        outcome = self.gsb(*self._call(arguments, time_key))
        assert outcome.out == f"{self.output}\n"
        self.err = outcome.err
        return ad.read_h5ad(self.output)

    def fails(self, *arguments, says, time_key="day", code=None):
        self.gsb.fails(*self._call(arguments, time_key), says=says, code=code)


@pytest.fixture
def preprocess(gsb, tmp_path):
    return Preprocess(gsb, tmp_path)


@pytest.fixture(scope="session")
def clean(gsb, tmp_path_factory, _counts):
    """What `counts` gives as a clean .h5ad."""
    return Preprocess(gsb, tmp_path_factory.mktemp("clean"))(_counts)


@pytest.fixture
def assert_as_clean(clean):
    def check(cells, atol=1e-4):
        assert list(cells.obs_names) == list(clean.obs_names)
        assert list(cells.var_names) == list(clean.var_names)
        np.testing.assert_array_equal(cells.obs["gsb_time"], clean.obs["gsb_time"])
        np.testing.assert_array_equal(cells.layers["counts"].toarray(), clean.layers["counts"].toarray())
        np.testing.assert_allclose(cells.X.toarray(), clean.X.toarray(), atol=1e-5)
        np.testing.assert_allclose(cells.obsm["X_pca"], clean.obsm["X_pca"], atol=atol)

    return check

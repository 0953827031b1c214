import warnings

import numpy as np
import pandas as pd
import pytest

from gsbcli.config.inputs import InputSettings
from gsbcli.errors import GsbWarning
from gsbcli.io.readers import read_time_course
from gsbcli.io.readers.expression import find_expression


class Reader:
    """Reads inputs as preprocessing would, and keeps the text of the warnings."""

    warned = ""

    def __call__(self, *paths, times=(), metadata=None, cell_key=None, **data):
        joining = {"times": times, "metadata": metadata and str(metadata), "cell_key": cell_key}
        settings = InputSettings(data=data, preprocess=joining)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            adata = read_time_course(list(paths), settings)
            self.expression = find_expression(adata, settings.data)
        self.warned = "\n".join(str(one.message) for one in caught if one.category is GsbWarning)
        return adata

    def counts(self, *paths, **settings):
        """Cells × genes, as they would be preprocessed."""
        cells = self(*paths, **settings).obs_names
        return pd.DataFrame(self.expression.matrix.toarray(), cells, self.expression.var.index)


@pytest.fixture
def read():
    return Reader()


@pytest.fixture
def assert_same():
    def check(found, expected):
        assert list(found.index) == list(expected.index)
        assert list(found.columns) == list(expected.columns)
        np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(), rtol=1e-6)

    return check


@pytest.fixture
def truth():
    """30 cells × 24 genes. Several genes have names that look like something else."""
    rng = np.random.default_rng(0)
    genes = ["Actb", "Sox2", "mt-Co1", "Max", "Gc", "Bid", "ID1", "ERCC1", "ADT1", "adt-1", "Sgk1", "Cited2"]
    cells = ["".join(letters) for letters in rng.choice(list("ACGT"), (30, 16))]
    return pd.DataFrame(rng.poisson(3, (30, 24)), cells, [*genes, *(f"Tmem{n}" for n in range(12))])


@pytest.fixture
def ids(truth):
    return [f"ENSMUSG{number:011}" for number in range(truth.shape[1])]

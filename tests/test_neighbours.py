"""The search for nearest cells, against sorting every distance."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gsbcli.neighbours import nearest_rows


@pytest.mark.parametrize(("n_cells", "count"), [(3, 5), (31, 30), (1003, 1), (1003, 5)])
@pytest.mark.parametrize(("n_dims", "thickness"), [(2, 1), (30, 1), (30, 1e-6)])
def test_the_nearest_cells_are_found_in_order(n_cells, count, n_dims, thickness):
    both = np.random.default_rng(0).normal(size=(n_cells + 200, n_dims))
    both[:, 1:] *= thickness
    cells, points = np.split(1e-20 * (both + 1000), [n_cells])
    lengths = cdist(points, cells)
    found = np.take_along_axis(lengths, nearest_rows(points, cells, count), axis=1)
    np.testing.assert_allclose(found, np.sort(lengths, axis=1)[:, :count], rtol=1e-3)

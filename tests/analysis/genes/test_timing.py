"""Onsets, peaks and commitment, on curves and chances whose answers are known."""

import numpy as np
import pytest

from gsbcli.analysis.genes.commitment import commitment
from gsbcli.analysis.genes.onsets import onsets_and_peaks


@pytest.mark.parametrize(
    ("curve", "onset", "peak"),
    [
        ([0, 0, 2, 2.1], 1.525, 6),
        ([0, 4, 1, 0], 0.5, 1),  # a pulse
        ([1, 0, 0, 3], 4, 6),  # what is left of the mother's
        ([3, 2.9, 3.1, 3], 0, 2),  # on throughout
        ([3, 2, 1, 0], 0, 0),
    ],
)
def test_the_onset_is_half_of_the_rise(curve, onset, peak):
    found = onsets_and_peaks(np.array([0.0, 1, 2, 6]), np.array([curve], float).T, np.zeros(1))
    np.testing.assert_allclose(np.ravel(found), [onset, peak])


def committed(decided, n_cells=400, share=0.25):
    """At each time, this part of the cells knows its branch, and the rest have only its share."""
    cell = np.arange(n_cells)
    chances = np.concatenate(
        [np.where(cell < part * n_cells, cell % 20 < 20 * share, share) for part in decided]
    )
    return commitment(np.arange(len(decided)).repeat(n_cells), chances, 1 - chances, np.ones(len(chances)))


@pytest.mark.parametrize("share", [0.25, 0.95])
def test_commitment_is_when_half_of_the_ancestors_have_decided(share):
    assert committed([0, 0.2, 0.8, 1], share=share) == pytest.approx((1.5, 1, 2))


def test_only_a_commitment_that_lasts_counts():
    assert committed([0.8, 0.2, 0.8, 1]) == pytest.approx((1.5, 1, 2))


def test_few_cells_widen_the_interval():
    assert committed([0, 0.4, 0.6, 1], 4000)[1:] == (1, 2)
    assert committed([0, 0.4, 0.6, 1], 100)[1:] == (0, 3)


def test_the_interval_is_open_where_the_snapshots_end():
    assert committed([1, 1]) == (0, None, 0)
    assert committed([0, 0.2]) == (None, 1, None)

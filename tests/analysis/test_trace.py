"""Ancestors and descendants of chosen cells, against the fates and origins of the same cells."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli

pytestmark = pytest.mark.filterwarnings("ignore::gsbcli.GsbWarning")


@pytest.fixture(scope="module")
def cells():
    counts = gsbcli.datasets.branching(800, 100)
    cells = gsbcli.preprocess(counts, time_key="day", label_key="cell_type", n_components=6)
    cells.obsm["X_umap"] = 3 * cells.obsm["X_pca"][:, 1:3] + 50
    return cells


def by_label(traced, time):
    return traced.obs[traced.obs["gsb_time"] == time].groupby("gsb_label", observed=False)["gsb_mass"].sum()


@pytest.mark.parametrize("end", [7, 2])
def test_the_weights_add_up_to_the_chosen_cells_fates_and_origins(cells, end):
    chosen = ((cells.obs["day"] == 4) & (cells.obsm["X_pca"][:, 1] > 0)).to_numpy()
    traced = gsbcli.trace(cells, start=4, start_cells=chosen)
    assert traced.obs_names.equals(cells.obs_names)
    np.testing.assert_allclose(traced.obs.groupby("gsb_time")["gsb_mass"].sum(), 1)
    np.testing.assert_allclose(traced.obs["gsb_mass"][chosen], 1 / chosen.sum())
    expected = gsbcli.fates(cells, start=4, to=end, start_cells=chosen).obsm["gsb_fates"].mean()
    np.testing.assert_allclose(by_label(traced, end)[expected.index], expected, atol=0.03)


def test_the_early_ancestors_of_neurons_are_the_cells_that_truly_lean_to_them(cells):
    mine = cells.copy()
    gsbcli.trace(mine, start=7, start_labels="neuron", key_added="neuronal")
    early = mine[mine.obs["day"] == 2]
    assert np.corrcoef(early.obs["neuronal"], early.obsm["true_fates"]["neuron"])[0, 1] > 0.85


def test_a_mask_of_the_users_cells_serves_for_a_model_that_left_some_out(cells):
    model, mask = gsbcli.fit(cells, hold_out=2, trainer="none"), cells.obs["day"] == 1
    mask.iloc[::2] = False
    assert set(gsbcli.predict(model, start=1, to=4, start_cells=mask).obs["gsb_source"]) == set(
        mask.index[mask]
    )
    with pytest.raises(gsbcli.UsageError, match="pandas Series"):
        gsbcli.predict(model, start=1, start_cells=mask.to_numpy())
    with pytest.raises(gsbcli.UsageError, match="picks none"):
        gsbcli.trace(cells, start_cells=pd.Series(False, cells.obs_names))


def test_predicted_cells_lie_on_the_users_map(cells):
    moved = gsbcli.predict(gsbcli.fit(cells, trainer="none"), start=2, to=4)
    exact = 3 * moved.obsm["X_pca"][:, 1:3] + 50
    assert np.square(moved.obsm["X_umap"] - exact).mean() < 0.15 * exact.var(axis=0).mean()


def test_the_command_needs_no_labels_and_its_file_is_drawn(gsb, saved, cells, tmp_path):
    plain = saved(ad.AnnData(obs=cells.obs[["day"]], obsm=dict(cells.obsm)))
    (tmp_path / "names.txt").write_text("\n".join(cells.obs_names[cells.obs["day"] == 2][:20]))
    flags = "--time-key", "day", "--from", 2, "--start-cells", tmp_path / "names.txt"
    gsb("trace", plain, *flags, "-o", tmp_path / "t.h5ad")
    figure = gsbcli.pl.trace(tmp_path / "t.h5ad")
    assert [axes.get_title().split("\n")[1] for axes in figure.axes[1:4]] == [
        "ancestors",
        "traced cells",
        "descendants",
    ]
    assert figure.axes[0].get_xlim()[0] > 20  # on the map, and not in the embedding

import numpy as np
import pandas as pd

import gsbcli
from gsbcli.preprocessing import umap_layout


def test_the_users_maps_and_colours_survive(preprocess, counts):
    # QC removes every broken cell, and the other labels must keep their colours.
    labels = np.where(counts.obs["true_poor"], "broken", counts.obs["cell_type"])
    counts.obs["cell_type"] = pd.Categorical(labels)
    colours = dict(zip(counts.obs["cell_type"].cat.categories, [f"#00000{n}" for n in range(5)], strict=True))
    counts.uns["cell_type_colors"] = np.array(list(colours.values()))
    counts.obsm["X_tsne"] = np.random.default_rng(0).normal(size=(300, 2))
    counts.obsm["X_tsne"][:100] = np.nan
    cells = preprocess(counts, "--label-key", "cell_type")
    assert "broken" not in set(cells.obs["cell_type"])
    found = dict(zip(cells.obs["cell_type"].cat.categories, cells.uns["cell_type_colors"], strict=True))
    assert found.items() <= colours.items()
    np.testing.assert_array_equal(cells.obsm["X_tsne"], counts[cells.obs_names].obsm["X_tsne"])


def test_a_umap_keeps_cell_types_together(counts, monkeypatch):
    monkeypatch.setattr(umap_layout, "_MOST_CELLS", 200)
    counts.obsm["X_umap"] = np.ones((300, 2))
    cells = gsbcli.preprocess(counts, time_key="day", n_components=5, umap=True)
    assert (cells.obsm["X_umap_original"] == 1).all()
    late = cells[cells.obs["day"] == 7]
    distances = np.linalg.norm(late.obsm["X_umap"][:, None] - late.obsm["X_umap"], axis=2)
    types = late.obs["cell_type"].to_numpy()
    assert np.mean(types[distances.argsort(axis=1)[:, 1]] == types) > 0.95

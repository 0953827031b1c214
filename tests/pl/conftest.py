import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli

# Three islands, far apart on the map. In the embedding they touch, so a predicted cell has neighbours in two.
ISLANDS = {"stem": (0, 0), "$left^2$": (-10, 10), "_right": (10, 10)}


@pytest.fixture(scope="session")
def islands():
    """Stem cells at time 0 that become two types by times 1 and 2."""
    rng, times = np.random.default_rng(0), np.repeat([0.0, 1.0, 2.0], 120)
    codes = np.where(times == 0, 0, 1 + np.arange(360) % 2)
    points = rng.normal(scale=0.6, size=(360, 4))
    points[:, 0] += 2 * times
    points[:, 1] += np.array([0, -1, 1])[codes] * times
    obs = pd.DataFrame(
        {"day": times, "kind": pd.Categorical.from_codes(codes, list(ISLANDS))}, [f"c{n}" for n in range(360)]
    )
    umap = np.array(list(ISLANDS.values()))[codes] + rng.uniform(-1, 1, (360, 2))
    return ad.AnnData(
        obs=obs,
        obsm={"X_pca": points, "X_umap": umap},
        uns={"kind_colors": ["#111111", "#ff0000", "#00ff00"]},
    )


@pytest.fixture(scope="session")
def results(islands):
    model = gsbcli.fit(islands, time_key="day", label_key="kind", trainer="none")
    prediction = gsbcli.predict(model)
    return {
        "model": model,
        "prediction": prediction,
        "fates": gsbcli.fates(model, start="all"),
        "metrics": gsbcli.evaluate(prediction, islands),
    }

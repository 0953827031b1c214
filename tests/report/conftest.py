import anndata as ad
import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def labels():
    return ["<b>T & NK</b>", "</script>", "$x^2$", "_hidden", "=1+1"]


@pytest.fixture(scope="session")
def finished(gsb, labels, tmp_path_factory):
    """A run whose labels and genes look like markup, and what it printed."""
    folder, rng = tmp_path_factory.mktemp("report"), np.random.default_rng(0)
    times, kinds = np.repeat([0.0, 1.0, 2.0], 100), np.tile(np.arange(5), 60)
    rates = np.full((300, 30), 10.0)
    rates[np.arange(300), kinds] += 60
    rates[:, 5:15] *= np.exp(times - 1)[:, None]
    obs = pd.DataFrame({"day": times, "kind": np.array(labels)[kinds]}, index=map(str, range(300)))
    var = pd.DataFrame(index=["_a", "$b$", "=c", "NA", "<i>e", *(f"g{n}" for n in range(25))])
    ad.AnnData(rng.poisson(rates).astype("float32"), obs, var).write_h5ad(folder / "counts.h5ad")
    flags = ["--time-key", "day", "--label-key", "kind", "--trainer", "none", "--noise", 0.2]
    return folder / "run", gsb("run", folder / "counts.h5ad", *flags, "-o", folder / "run")


@pytest.fixture(scope="session")
def treated(gsb, tmp_path_factory):
    """A run's folder, of a simulation whose knockout has fewer neurons and was not sampled on day 2."""
    folder = tmp_path_factory.mktemp("treated")
    design = ["--conditions", "WT,KO", "--fate-shift", -0.3, "--n-cells", 1200, "--n-genes", 200]
    gsb("simulate", "branching", *design, "-o", folder / "counts.h5ad")
    counts = ad.read_h5ad(folder / "counts.h5ad")
    counts[(counts.obs["condition"] == "WT") | (counts.obs["day"] != 2)].write_h5ad(folder / "counts.h5ad")
    columns = ["--time-key", "day", "--label-key", "cell_type", "--condition-key", "condition"]
    gsb("run", folder / "counts.h5ad", *columns, "--trainer", "none", "--no-validation", "-o", folder / "run")
    return folder / "run"

"""Train with and without the Gaussian prior, across noise levels and scales of the data."""

import anndata as ad
import numpy as np

import gsbcli
from workflows.tables import measure, publish, real_data, split

CASES = [(0.03, 1), (0.3, 1), (3, 1), (0.3, 0.01), (0.3, 100)]
METHODS = [(trainer, prior) for trainer in ("likelihood", "matching") for prior in (True, False)]


def _distance(fitted, fresh, trainer, prior, noise, scale):
    fitted, fresh = fitted.copy(), fresh.copy()
    for cells in (fitted, fresh):
        cells.obsm["X_white5"] = scale * cells.obsm["X_white5"]
    config = {
        "quiet": True,
        "fit": {"gaussian_prior": prior, "likelihood": {"batch_size": 256, "pretrain_steps": 400}},
    }
    try:
        model = gsbcli.fit(
            fitted, time_key="time", use_rep="X_white5", trainer=trainer, noise=noise, config=config
        )
    except gsbcli.GsbError as error:
        print(error)
        return "diverged"
    first, last = (fresh[fresh.obs["time"] == time] for time in (0, 4))
    moved = gsbcli.predict(model, cells=first, to=4, samples=5, config=config).obsm["X_white5"]
    return "{w1:.2f} / {energy:.3f}".format(**measure(moved / scale, last.obsm["X_white5"] / scale))


def main():
    cells = ad.read_h5ad(real_data("embryoid_body.h5ad"))
    fitted, fresh = split(cells[np.isin(cells.obs["time"], (0, 4))])
    rows = [[*case, *(_distance(fitted, fresh, *method, *case) for method in METHODS)] for case in CASES]
    header = [
        "noise",
        "scale",
        *(f"{trainer}, {'prior' if prior else 'no prior'}" for trainer, prior in METHODS),
    ]
    publish("paper.md", "stability", header, rows)

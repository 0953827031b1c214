"""The paper's Table 2: cells generated from noise, against cells that no model saw."""

import anndata as ad

import gsbcli
from gsbcli.analysis.evaluation.distances import default_epsilon
from workflows.tables import SEEDS, mean_and_spread, measure, publish, real_data, split

RATES = (1e-3, 4e-3)
VE = {"name": "ve", "sigma_max": 10}
# Every method has the same network, the same most steps, and the better of the same learning rates.
BUDGET = {"width": 128, "depth": 3, "max_steps": 3000, "patience": 3}
METHODS = {
    "GSBflow, default": ("matching", {}),
    "GSBflow, VE": ("matching", {"reference": VE}),
    "score, VE": ("score", {"reference": "ve"}),
    "score, sub-VP": ("score", {"reference": "subvp"}),
    "Gaussian alone": ("none", {}),
}


def _datasets():
    yield "embryoid", ad.read_h5ad(real_data("embryoid_body.h5ad")), "time"
    counts = ad.read_h5ad(real_data("reprogramming.h5ad"))
    yield "reprogramming", gsbcli.preprocess(counts, time_key="day", config={"quiet": True}), "day"


def _generated(cells, time_key, trainer, reference, rate, seed):
    own = {} if trainer == "none" else {trainer: BUDGET | {"learning_rate": rate}}
    config = {"quiet": True, "seed": seed, "fit": {"from_noise": True, "trainer": trainer} | own} | reference
    model = gsbcli.fit(cells, time_key=time_key, config=config)
    history = model.uns.get("gsb_history")
    loss = 1.0 if history is None else history.query("final")["held_out_loss"].iloc[0]
    return loss, gsbcli.generate(model, config=config).obsm["X_pca"]


def main():
    rows = []
    for name, adata, time_key in _datasets():
        fitted, fresh = split(adata)
        truth = fresh.obsm["X_pca"][:, :30]
        samples = {}
        for title, method in METHODS.items():
            tried = {rate: _generated(fitted, time_key, *method, rate, SEEDS[0]) for rate in RATES}
            rate = min(tried, key=lambda rate: tried[rate][0])
            samples[title] = [
                tried[rate][1],
                *(_generated(fitted, time_key, *method, rate, s)[1] for s in SEEDS[1:]),
            ]
        samples["the fitted cells"] = [fitted.obsm["X_pca"][:, :30]] * len(SEEDS)
        for title, drawn in samples.items():
            figures = [
                measure(cells, truth, seed, most=750) for seed, cells in zip(SEEDS, drawn, strict=True)
            ]
            columns = (
                mean_and_spread([one[key] for one in figures], n) for key, n in (("w_eps", 2), ("energy", 3))
            )
            rows.append([f"{name} (ε = {default_epsilon(truth):g})", title, *columns])
    publish("paper.md", "generation", ["data", "method", "W_ε", "energy"], rows)

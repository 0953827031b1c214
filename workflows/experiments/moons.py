"""Spiral to moons: both trainers, both directions, two references, and the paper's figure."""

import numpy as np
from matplotlib.figure import Figure

import gsbcli
from gsbcli.datasets.spiral_to_moons import simulate_moons
from gsbcli.model.sampling.paths import drift_at
from gsbcli.model.storage import model_from_adata
from workflows.tables import ROOT, SEEDS, measure, publish

REFERENCES = {"default": {}, "VE, σ_max = 2": {"reference": {"name": "ve", "sigma_max": 2}}}
FRESH_POINTS = 1500
QUIET = {"quiet": True}


def _fresh(seed, at):
    points = simulate_moons(2 * FRESH_POINTS, seed)
    return points[points.obs["gsb_time"] == at].copy()


def _ratio(model, start):
    """W1 to fresh points of the other shape, over W1 between two fresh samples of it."""
    ours, floor = [], []
    for seed in SEEDS:
        truth, other = (_fresh(offset + seed, 1 - start).obsm["X_pca"] for offset in (100, 200))
        moved = gsbcli.predict(
            model, cells=_fresh(300 + seed, start), start=start, to=1 - start, config=QUIET
        )
        ours.append(measure(moved.obsm["X_pca"], truth)["w1"])
        floor.append(measure(other, truth)["w1"])
    return f"{np.mean(ours):.3f} ({np.mean(ours) / np.mean(floor):.2f}×)"


def _draw(model, path):
    times, fitted = np.linspace(0, 1, 5), model_from_adata(model)
    figure = Figure(figsize=(12.5, 5.4), layout="constrained")
    grid = np.stack(np.meshgrid(*[np.linspace(-6.5, 6.5, 17)] * 2), axis=-1).reshape(-1, 2)
    for axes, start, colour in zip(
        figure.subplots(2, len(times)), (1, 0), ("#0072B2", "#D55E00"), strict=True
    ):
        paths = gsbcli.predict(model, cells=_fresh(400, start), start=start, to=times, config=QUIET)
        for axis, t in zip(axes, times, strict=True):
            # The drift is steep at the very end of the clock, where it pins points to the data.
            drift = drift_at(fitted, 0, np.clip(t, 0.02, 0.98), grid, bool(start), "cpu") * (1 - 2 * start)
            arrows = drift / np.sqrt(np.linalg.norm(drift, axis=1, keepdims=True))
            axis.quiver(*grid.T, *arrows.T, color="0.65", angles="xy")
            axis.scatter(*paths.obsm["X_pca"][paths.obs["gsb_time"] == t].T, s=2, color=colour, linewidths=0)
            axis.set(title=f"t = {t:g}", xticks=[], yticks=[], xlim=(-7, 7), ylim=(-7, 7), aspect=1)
        axes[0].set_ylabel("backward, from the right" if start else "forward, from the left")
    figure.savefig(path, dpi=80)


def main():
    points, rows = simulate_moons(10_000, 0), []
    for trainer in ("matching", "likelihood"):
        for name, reference in REFERENCES.items():
            model = gsbcli.fit(points, trainer=trainer, config=QUIET | reference)
            rows.append([trainer, name, _ratio(model, 0), _ratio(model, 1)])
    _draw(model, ROOT / "docs" / "moons.png")
    publish("paper.md", "moons", ["trainer", "reference", "W1 to the moons", "W1 to the spiral"], rows)

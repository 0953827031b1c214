"""Fates by moscot, and by CellRank on moscot's couplings. As a script, moscot's on all cells, for timing:

python fate_peers.py CELLS.h5ad FATES.npy CORRELATIONS.npy
"""

import sys
from itertools import pairwise, product

import anndata as ad
import numpy as np
import pandas as pd

NEIGHBOURS = 15
# ε as a share of the mean cost, how firmly the later snapshot's shares are matched, and what a change of
# label costs, in nats.
MOSCOT_SETTINGS = [
    *product((0.01, 0.05, 0.2), (1.0, 0.9), [0]),
    *product((0.05, 0.2), [0.9], (3, 10)),
    (0.05, 1.0, 3),
    (0.01, 0.9, 10),
]
_TIMED_ITERATIONS = 100  # on an atlas it needs many more, so this favours moscot


def few_cells(cells, rep, most, turns=0):
    """At most `most` cells of each time, in the order of time. Those with lower `turns` are taken first."""
    times = cells.obs["gsb_time"].to_numpy(float)
    places = np.random.default_rng(0).random(len(times)) + turns
    ranks = pd.Series(places).groupby(times).rank().to_numpy()
    rows = np.flatnonzero(ranks <= most)
    rows = rows[np.argsort(times[rows], kind="stable")]
    obs = cells.obs.iloc[rows].assign(time=pd.Categorical(times[rows]))
    coordinates = np.asarray(cells.obsm[rep][rows], np.float32)
    return ad.AnnData(np.zeros((len(rows), 1), np.float32), obs, obsm={"X_pca": coordinates})


def solve_moscot(few, epsilon=0.05, tau=1.0, label_cost=0, **solver):
    """Labels enter the cost as further coordinates, one for each."""
    from moscot.problems.time import TemporalProblem

    points, labels = few.obsm["X_pca"], pd.get_dummies(few.obs["cell_type"], dtype=np.float32).to_numpy()
    snapshots = [points[few.obs["time"] == time] for time in few.obs["time"].cat.categories]
    mean_cost = np.mean(
        [(a.var(0) + b.var(0) + (a.mean(0) - b.mean(0)) ** 2).sum() for a, b in pairwise(snapshots)]
    )
    apart = np.float32(np.sqrt(label_cost * epsilon * mean_cost / 2))
    few.obsm["X_joint"] = np.hstack([points, apart * labels]) if label_cost else points
    problem = TemporalProblem(few).prepare("time", joint_attr="X_joint")
    return problem.solve(epsilon=epsilon, tau_b=tau, scale_cost="mean", **solver)


def moscot_fates(problem):
    """The last snapshot's labels, pulled back through the couplings."""
    obs = problem.adata.obs
    fates = pd.get_dummies(obs["cell_type"], dtype=float)
    for start, end in reversed(list(pairwise(obs["time"].cat.categories))):
        plan = np.asarray(problem[start, end].solution.transport_matrix)  # `pull` takes a copy for each label
        pulled = plan @ fates[obs["time"] == end].to_numpy(np.float32)
        fates[obs["time"] == start] = pulled / pulled.sum(axis=1, keepdims=True).clip(min=1e-30)
    return fates


def cellrank_fates(problem):
    """As in CellRank's tutorial. The terminal states are the last snapshot's cells, by their labels."""
    import cellrank
    import scanpy

    cellrank.settings.verbosity = 0
    few, obs = problem.adata, problem.adata.obs
    scanpy.pp.neighbors(few, use_rep="X_joint", transformer="sklearn")
    kernel = cellrank.kernels.RealTimeKernel.from_moscot(problem)
    kernel.compute_transition_matrix(self_transitions="all", conn_weight=0.2, threshold="auto_local")
    ended = obs["time"] == obs["time"].cat.categories[-1]
    estimator = cellrank.estimators.GPCCA(kernel)
    estimator.set_terminal_states(obs["cell_type"].where(ended).cat.remove_unused_categories())
    estimator.compute_fate_probabilities(use_petsc=False, n_jobs=1, show_progress_bar=False, tol=1e-8)
    found = estimator.fate_probabilities
    return pd.DataFrame(found.X, obs.index, found.names)


def for_all_cells(fates, cells, rep):
    """Each cell before the last time takes the mean of its neighbours of the same label, as gsb's do."""
    from sklearn.neighbors import KNeighborsRegressor

    obs, parts = cells.obs, []
    known, early = obs.index.isin(fates.index), obs["gsb_time"] < obs["gsb_time"].max()
    for (time, label), group in obs[early].groupby(["gsb_time", "cell_type"], observed=True, dropna=False):
        around = known & (obs["gsb_time"] == time).to_numpy()
        alike = around & (obs["cell_type"] == label).to_numpy()
        rows = alike if alike.any() else around
        nearest = KNeighborsRegressor(min(NEIGHBOURS, rows.sum())).fit(
            cells.obsm[rep][rows], fates.loc[obs.index[rows]]
        )
        means = nearest.predict(cells.obsm[rep][obs.index.get_indexer(group.index)])
        parts.append(pd.DataFrame(means, group.index, fates.columns))
    return pd.concat(parts)


def _correlations(expression, fates):
    """(genes, fates): Pearson's, as moscot ranks drivers, but from one sparse product for all fates."""
    centred = (fates - fates.mean(axis=0)).astype(np.float32)
    squares = np.bincount(expression.indices, expression.data**2, expression.shape[1])
    squares -= np.ravel(expression.sum(axis=0)) ** 2 / expression.shape[0]
    return expression.T @ centred / np.sqrt(np.outer(squares, (centred**2).sum(axis=0)).clip(min=1e-30))


if __name__ == "__main__":
    cells = ad.read_h5ad(sys.argv[1], backed="r")
    cells.obs["gsb_time"] = cells.obs["day"]
    problem = solve_moscot(few_cells(cells, "X_pca", np.inf), max_iterations=_TIMED_ITERATIONS)
    found = moscot_fates(problem).loc[cells.obs_names]
    np.save(sys.argv[2], fates := found.loc[:, found.any()].to_numpy())
    np.save(sys.argv[3], _correlations(cells.X[:], fates))

"""The peers, from PyPI. As a script, it fits one of them to every interval, so that it can be timed whole.

    python peers.py METHOD CELLS.h5ad TIME_KEY REP N_DIMS [FRESH.h5ad MOVED.npz]

With FRESH, it then moves those cells to the end of their interval, and records how long that took.
"""

import sys
import time
from itertools import pairwise

import anndata as ad
import numpy as np
import pandas as pd

STEPS, BATCH, WIDTH, LEARNING_RATE = 2000, 256, 64, 1e-3
OT_CFM_SIGMA = 0.1
INTEGRATION_STEPS = 100
MOSCOT_EPSILON = 0.05


def fit_torchcfm(method, source, target, seed, noise=0.1):
    """Train "otcfm" or "sf2m" on one interval. Returns move(cells, fraction of the interval).

    Cells are centred and given unit mean variance, which suits these networks. [SF]²M gets gsb's noise.
    """
    import torch
    from torchcfm import ExactOptimalTransportConditionalFlowMatcher, SchrodingerBridgeConditionalFlowMatcher
    from torchcfm.models import MLP

    torch.manual_seed(seed)
    np.random.seed(seed)
    centre = (source.mean(0) + target.mean(0)) / 2
    unit = np.sqrt((source.var(0).mean() + target.var(0).mean()) / 2)

    def scaled(cells):
        return torch.tensor((cells - centre) / unit, dtype=torch.float32)

    def at(network, cells, times):
        return network(torch.cat([cells, times[:, None]], dim=1))

    stochastic = method == "sf2m"
    sigma = noise**0.5 if stochastic else OT_CFM_SIGMA
    matcher = (
        SchrodingerBridgeConditionalFlowMatcher if stochastic else ExactOptimalTransportConditionalFlowMatcher
    )(sigma)
    flow, score = (MLP(dim=source.shape[1], w=WIDTH, time_varying=True) for _ in range(2))
    optimiser = torch.optim.Adam([*flow.parameters(), *score.parameters()], LEARNING_RATE)
    ends = scaled(source), scaled(target)
    for _ in range(STEPS):
        batches = [cells[torch.randint(len(cells), (BATCH,))] for cells in ends]
        t, x, velocity, shock = matcher.sample_location_and_conditional_flow(*batches, return_noise=True)
        loss = (at(flow, x, t) - velocity).square().mean()
        if stochastic:  # with this weight, `score` learns σ²/2 times the score
            loss = loss + (matcher.compute_lambda(t)[:, None] * at(score, x, t) + shock).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

    @torch.no_grad()
    def move(cells, fraction):
        x, step = scaled(cells), fraction / INTEGRATION_STEPS
        for number in range(INTEGRATION_STEPS):
            t = torch.full((len(x),), (number + 0.5) * step)
            change = step * at(flow, x, t)
            if stochastic:
                change += step * at(score, x, t) + sigma * step**0.5 * torch.randn_like(x)
            x = x + change
        return x.numpy() * unit + centre

    return move


def solve_moscot(cells, times):
    from moscot.problems.time import TemporalProblem

    obs = pd.DataFrame({"time": pd.Categorical(times)}, index=np.arange(len(times)).astype(str))
    adata = ad.AnnData(np.zeros((len(cells), 1), np.float32), obs, obsm={"X_pca": cells.astype(np.float32)})
    problem = TemporalProblem(adata).prepare("time", joint_attr="X_pca")
    return problem.solve(epsilon=MOSCOT_EPSILON, scale_cost="mean")


def fit_moscot(source, target, seed):
    """Returns move(source, fraction): each cell on the straight line to a partner drawn from the coupling."""
    problem = solve_moscot(np.vstack([source, target]), np.repeat([0.0, 1.0], [len(source), len(target)]))
    cumulative = np.asarray(problem[0.0, 1.0].solution.transport_matrix).cumsum(axis=1)
    draws = np.random.default_rng(seed).random((len(source), 1)) * cumulative[:, -1:]
    partners = target[(cumulative < draws).sum(axis=1).clip(max=len(target) - 1)]
    return lambda cells, fraction: (1 - fraction) * cells + fraction * partners


def fit_peer(method, source, target, seed, noise=0.1):
    if method == "moscot":
        return fit_moscot(source, target, seed)
    return fit_torchcfm(method, source, target, seed, noise)


def main(method, path, time_key, rep, n_dims, fresh_path=None, output=None):
    def snapshots(file):
        adata = ad.read_h5ad(file)
        return np.asarray(adata.obsm[rep])[:, : int(n_dims)], adata.obs[time_key].to_numpy(float)

    cells, times = snapshots(path)
    if method == "moscot":
        for solution in solve_moscot(cells, times).solutions.values():
            print("cost", float(solution.cost), file=sys.stderr)  # reading it waits for JAX to finish
        return
    moves = {
        a: fit_torchcfm(method, cells[times == a], cells[times == b], 0)
        for a, b in pairwise(np.unique(times))
    }
    if fresh_path:
        fitted = time.perf_counter()
        cells, times = snapshots(fresh_path)
        moved = {f"{start:g}": move(cells[times == start], 1.0) for start, move in moves.items()}
        np.savez(output, seconds_after_fitting=time.perf_counter() - fitted, **moved)


if __name__ == "__main__":
    main(*sys.argv[1:])

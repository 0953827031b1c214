"""The peers, from PyPI. As a script, it fits one of them to every interval, so that it can be timed whole.

    python peers.py METHOD CELLS.h5ad TIME_KEY REP N_DIMS [FRESH.h5ad MOVED.npz]

With FRESH, it then moves those cells to the end of their interval, and records how long that took.
"""

import sys
import time
from functools import partial
from itertools import pairwise

import anndata as ad
import numpy as np
import pandas as pd

STEPS, BATCH, WIDTH, LEARNING_RATE = 2000, 256, 64, 1e-3
INTEGRATION_STEPS = 100
# Each peer's main setting: the usual value, and then the others that are tried.
SETTINGS = {
    "otcfm": (0.1, 0.01, 0.3),  # σ
    "sf2m": (0.1, 0.03, 0.5),  # σ², which is gsb's noise
    "moscot": (0.05, 0.015, 0.005),  # ε, as a share of the mean cost
}


class _FlowModel:
    """One of torchcfm's two methods, on cells that are already scaled and paired."""

    def __init__(self, method, setting, n_dims):
        import torch
        from torchcfm import ConditionalFlowMatcher, SchrodingerBridgeConditionalFlowMatcher
        from torchcfm.models import MLP

        self.stochastic = method == "sf2m"
        self.sigma = setting**0.5 if self.stochastic else setting
        matcher = (SchrodingerBridgeConditionalFlowMatcher if self.stochastic else ConditionalFlowMatcher)(
            self.sigma
        )
        self._weight = matcher.compute_lambda
        self._sample = partial(ConditionalFlowMatcher.sample_location_and_conditional_flow, matcher)
        self._flow, self._score = (MLP(dim=n_dims, w=WIDTH, time_varying=True) for _ in range(2))
        self._optimiser = torch.optim.Adam(
            [*self._flow.parameters(), *self._score.parameters()], LEARNING_RATE
        )

    def learn(self, pairs):
        import torch

        t, x, velocity, shock = self._sample(*pairs, return_noise=True)
        inputs = torch.cat([x, t[:, None]], dim=1)
        loss = (self._flow(inputs) - velocity).square().mean()
        if self.stochastic:  # with this weight, the network learns σ²/2 times the score
            loss = loss + (self._weight(t)[:, None] * self._score(inputs) + shock).square().mean()
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()

    def move(self, x, fraction):
        import torch

        step = fraction / INTEGRATION_STEPS
        for number in range(INTEGRATION_STEPS):
            inputs = torch.cat([x, torch.full((len(x), 1), (number + 0.5) * step)], dim=1)
            x = x + step * self._flow(inputs)
            if self.stochastic:
                x += step * self._score(inputs) + self.sigma * step**0.5 * torch.randn_like(x)
        return x


def fit_torchcfm(variants, source, target, seed):
    """Train each ("otcfm" or "sf2m", setting) on one interval. Returns a move(cells, fraction) for each.

    Cells are centred and given unit mean variance, which suits these networks. Both methods pair each batch
    by exact transport, which is most of their time, so the variants share the pairs.
    """
    import torch
    from torchcfm.optimal_transport import OTPlanSampler

    torch.manual_seed(seed)
    np.random.seed(seed)
    centre = (source.mean(0) + target.mean(0)) / 2
    unit = np.sqrt((source.var(0).mean() + target.var(0).mean()) / 2)

    def scaled(cells):
        return torch.tensor((cells - centre) / unit, dtype=torch.float32)

    models = [_FlowModel(*variant, source.shape[1]) for variant in variants]
    ends, sampler = (scaled(source), scaled(target)), OTPlanSampler("exact")
    for _ in range(STEPS):
        pairs = sampler.sample_plan(*(cells[torch.randint(len(cells), (BATCH,))] for cells in ends))
        for model in models:
            model.learn(pairs)

    @torch.no_grad()
    def move(model, cells, fraction):
        return model.move(scaled(cells), fraction).numpy() * unit + centre

    return [partial(move, model) for model in models]


def solve_moscot(cells, times, epsilon):
    from moscot.problems.time import TemporalProblem

    obs = pd.DataFrame({"time": pd.Categorical(times)}, index=np.arange(len(times)).astype(str))
    adata = ad.AnnData(np.zeros((len(cells), 1), np.float32), obs, obsm={"X_pca": cells.astype(np.float32)})
    problem = TemporalProblem(adata).prepare("time", joint_attr="X_pca")
    return problem.solve(epsilon=epsilon, scale_cost="mean")


def moscot_partners(source, target, epsilon, seeds):
    """For each seed, a partner for every source cell, drawn from the coupling."""
    times = np.repeat([0.0, 1.0], [len(source), len(target)])
    problem = solve_moscot(np.vstack([source, target]), times, epsilon)
    cumulative = np.asarray(problem[0.0, 1.0].solution.transport_matrix).cumsum(axis=1)
    draws = (np.random.default_rng(seed).random((len(source), 1)) * cumulative[:, -1:] for seed in seeds)
    return [target[(cumulative < own).sum(axis=1).clip(max=len(target) - 1)] for own in draws]


def main(method, path, time_key, rep, n_dims, fresh_path=None, output=None):
    def snapshots(file):
        adata = ad.read_h5ad(file)
        return np.asarray(adata.obsm[rep])[:, : int(n_dims)], adata.obs[time_key].to_numpy(float)

    cells, times = snapshots(path)
    if method == "moscot":
        for solution in solve_moscot(cells, times, SETTINGS[method][0]).solutions.values():
            print("cost", float(solution.cost), file=sys.stderr)  # reading it waits for JAX to finish
        return
    moves = {
        a: fit_torchcfm([(method, SETTINGS[method][0])], cells[times == a], cells[times == b], 0)[0]
        for a, b in pairwise(np.unique(times))
    }
    if fresh_path:
        fitted = time.perf_counter()
        cells, times = snapshots(fresh_path)
        moved = {f"{start:g}": move(cells[times == start], 1.0) for start, move in moves.items()}
        np.savez(output, seconds_after_fitting=time.perf_counter() - fitted, **moved)


if __name__ == "__main__":
    main(*sys.argv[1:])

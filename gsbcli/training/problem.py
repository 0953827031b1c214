"""One interval as a learning problem, in the coordinates v = (U − μ(½)) / unit that both directions share."""

import numpy as np
import torch
from torch import Tensor

from gsbcli.bridge.interval import Interval
from gsbcli.config.fitting import FitSettings
from gsbcli.data.course import SnapshotPair
from gsbcli.devices import on_device, seeded
from gsbcli.model.drift_basis import DriftBasis, make_drift_basis
from gsbcli.training.examples import Examples, HeldOut, join
from gsbcli.training.pairs import CELLS_PER_DRAW, BlockCoupling, Pool, Split, split_cells
from gsbcli.training.trainers.base import Task

TIMES_PER_DRAW = 64
_RIDGE = 1e-4
_HELD_OUT_ROWS = 8192
_MOST_DIMS_FOR_LINEAR = 200  # past this, a solve for each time would cost more than the steps


class IntervalProblem:
    def __init__(
        self,
        number: int,
        interval: Interval,
        ends: SnapshotPair,
        settings: FitSettings,
        seed: int,
        device: torch.device,
    ) -> None:
        self.device = device
        self.bases = [
            make_drift_basis(interval, backward, settings.gaussian_prior) for backward in (False, True)
        ]
        forward, rng = self.bases[0], np.random.default_rng([seed, number])
        self.noise, self.n_dims = forward.noise, len(forward.origin)
        self.ends: list[Split] = []
        for t, cells, weights in ((0, ends.source, ends.weights), (1, ends.target, ends.target_weights)):
            v = (interval.reference.to_brownian(cells, t) - forward.mean(0.5)) / forward.unit
            self.ends.append(split_cells(v, weights, settings.validation_share, rng, device))
        generator, block_size = seeded(device, seed, number), settings.matching.block_size
        self._coupling, matching = BlockCoupling(self.noise, block_size), settings.trainer == "matching"
        if matching:  # this draw also sets the schedule of all later ones
            pools = [end.training for end in self.ends]
            first, second, _ = _pairs(self._coupling, pools, 4 * CELLS_PER_DRAW, generator)
        if matching and settings.gaussian_prior and self.n_dims <= _MOST_DIMS_FOR_LINEAR:
            displacement = _displacement(
                torch.cat([first, second], dim=1).cpu().numpy() * forward.unit, interval
            )
            self.bases = [
                basis.with_pairs(interval, bool(side), displacement) for side, basis in enumerate(self.bases)
            ]
        self._axes = [on_device(basis.axes, device) for basis in self.bases]
        rows = min(_HELD_OUT_ROWS, 2**22 // self.n_dims)
        pools = [end.held_out for end in self.ends]
        first, second, pairs = _pairs(BlockCoupling(self.noise, block_size), pools, rows, generator)
        examples, untrained_loss = self._examples(first, second, generator, rng)
        self.held_out = HeldOut(examples, pairs, untrained_loss)

    def examples(self, rows: int, task: Task) -> Examples:
        """At least `rows` shuffled examples for each direction."""
        pools = [end.pool(task.final) for end in self.ends]
        first, second, _ = _pairs(self._coupling, pools, rows, task.generator)
        return self._examples(first, second, task.generator, task.rng)[0]

    def _examples(
        self, first: Tensor, second: Tensor, generator: torch.Generator, rng: np.random.Generator
    ) -> tuple[Examples, Tensor]:
        """Points on the Brownian bridge of each pair. Row i has time number i mod TIMES_PER_DRAW."""
        offsets = rng.random(TIMES_PER_DRAW)
        p = (np.sin((np.arange(TIMES_PER_DRAW) + offsets) / TIMES_PER_DRAW * np.pi / 2) ** 2).clip(
            1e-5, 1 - 1e-5
        )
        first, second = (end.view(-1, TIMES_PER_DRAW, self.n_dims) for end in (first, second))
        between = torch.lerp(first, second, self._column(p))
        shocks = torch.randn(between.shape, generator=generator, device=self.device)
        between.addcmul_(shocks, self._column(np.sqrt(self.noise * p * (1 - p))))
        forward, backward = (
            self._regression(0, between, second, p),
            self._regression(1, between, first, 1 - p),
        )
        return join([forward[0], backward[0]]), torch.stack([forward[1], backward[1]])

    def _regression(self, side: int, v: Tensor, end: Tensor, q: np.ndarray) -> tuple[Examples, Tensor]:
        """What the fixed parts of the drift leave of (end − z)/(1 − q), times √(1 − q) to even its noise."""
        basis, root = self.bases[side], np.sqrt(1 - q)[:, None]
        z = self.to_basis(side, v, q)
        left = self.to_basis(side, end, np.ones(1)).mul_(on_device(1 / root, self.device))
        left.addcmul_(z, on_device(1 / root + root * basis.rates(q), self.device), value=-1)
        untrained_loss = left.square().mean()
        if (linear := basis.linear(q)) is not None:
            left -= (z.transpose(0, 1) @ on_device(linear * root[:, None], self.device)).transpose(0, 1)
        weights = self._column(root[:, 0] * basis.output_scale(q)).expand(len(z), -1, -1)
        parts = self.inputs(basis, z, q), left, weights
        return Examples(*(part.flatten(0, 1)[None] for part in parts)), untrained_loss

    def to_basis(self, side: int, v: Tensor, q: np.ndarray) -> Tensor:
        """(rows, times, d) to the same shape."""
        return (v - self.centres(side, q)) @ self._axes[side]

    def centres(self, side: int, q: np.ndarray) -> Tensor:
        basis = self.bases[side]
        return on_device((basis.mean(q) - basis.mean(0.5)) / basis.unit, self.device)

    def axes(self, side: int) -> Tensor:
        return self._axes[side]

    def inputs(self, basis: DriftBasis, z: Tensor, q: np.ndarray) -> Tensor:
        features = on_device(basis.time_features(q), self.device).expand(len(z), -1, -1)
        return torch.cat([z * self._column(basis.input_scale(q)), features], dim=2)

    def _column(self, values: np.ndarray) -> Tensor:
        return on_device(values[:, None], self.device)


def _pairs(
    coupling: BlockCoupling, pools: list[Pool], rows: int, generator: torch.Generator
) -> tuple[Tensor, Tensor, Tensor]:
    pairs = coupling.draw(pools[0], pools[1], -(-rows // TIMES_PER_DRAW) * TIMES_PER_DRAW, generator)
    return pools[0].cells[pairs[0]], pools[1].cells[pairs[1]], pairs


def _displacement(pairs: np.ndarray, interval: Interval) -> np.ndarray:
    """The covariance of U₁ − U₀, with the correlation of `pairs` and the covariances of the prior.

    The pairs' own covariances can differ greatly from those, when an outlier is held out, and mixing the two
    would give a covariance that no coupling has.
    """
    ends = interval.bridge.start.covariance, interval.bridge.end.covariance
    n_dims, joint = len(ends[0]), np.cov(pairs.T)
    ridge = _RIDGE * (ends[0] + ends[1]).trace() / n_dims

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return np.asarray((vectors * (values + ridge) ** exponent) @ vectors.T)

    first, second = slice(n_dims), slice(n_dims, None)
    correlation = power(joint[first, first], -0.5) @ joint[first, second] @ power(joint[second, second], -0.5)
    cross = power(ends[0], 0.5) @ correlation @ power(ends[1], 0.5)
    return np.asarray(ends[0] + ends[1] - cross - cross.T)

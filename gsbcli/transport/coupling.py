"""The bridge's law of (start, end) over one interval: the entropic coupling of two snapshots' landmarks.

Much of a cell's position is measurement error, so a cell first stands for its neighbours of the same label,
and moves on from there. Every array has an axis of draws: the cells as observed, then each resampling.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsbcli.transport.cost import Cost
from gsbcli.transport.landmarks import Landmarks, weighted_mean
from gsbcli.transport.proportions import loose_labels
from gsbcli.transport.reachable import label_flows
from gsbcli.transport.sinkhorn import sinkhorn, stable_kernel

_LEAST_VACANCY = 0.01  # of a terminal label's share, that is left for newcomers
_LEAST_ARRIVAL = 1e-12  # the solver's least mass
_BARRED = -1e30


@dataclass(frozen=True)
class Coupling:
    source: Landmarks
    target: Landmarks
    growth: np.ndarray  # the factor of each source landmark over the interval
    cost: Cost
    loose: bool
    terminal: np.ndarray  # (codes,), boolean: the labels that go only to themselves, or else nowhere
    stiffness: float | None = None  # with it, the aim is the shares that the costs of labels let cells reach
    known: np.ndarray | None = None  # the potential of the cells as observed, if that has been solved

    @cached_property
    def departures(self) -> np.ndarray:
        """(source, draws): the share of the grown cells that moves on from each landmark."""
        closeness, counts = self.source.own_closeness, self.source.counts
        masses = counts * (closeness.T @ (self._grown / (closeness @ counts)))
        return np.asarray((masses / masses.sum(axis=0)).clip(min=1e-100))

    @cached_property
    def potential(self) -> np.ndarray:
        """(target, draws): the g of the cells that may change their label."""
        potential, reached = np.zeros_like(self._vacancies), self._allowed[self._moving].any(axis=0)
        if not reached.any():
            return potential
        potential[reached] = sinkhorn(
            self.cost.log_kernel(self.source, self.target)[self._moving][:, reached],
            self.departures[self._moving] / self.departures[self._moving].sum(axis=0),
            self._vacancies[reached],
            start=None if self.known is None else self.known[reached],
            relax=loose_labels(self.target.codes[reached]) if self.loose else None,
            tolerance=min(1e-3, 0.1 / self.fewest_cells**0.5),  # far below the sampling error of a share
        ).require("Raise `fate_noise=`.")
        return potential

    @cached_property
    def arrivals(self) -> np.ndarray:
        """(codes, draws): the labels' shares that the moving cells can reach. It needs a `stiffness`."""
        assert self.stiffness is not None
        before, after = np.zeros((2, len(self.terminal), self.departures.shape[1]))
        np.add.at(before, self.source.codes[self._moving], self.departures[self._moving])
        np.add.at(after, self.target.codes, self.target.counts)
        return np.asarray(label_flows(before, after, self.cost.of_labels, self.stiffness).sum(axis=0))

    @property
    def stranded(self) -> np.ndarray:
        """The source landmarks that go nowhere, since the target has no cell of their label."""
        return np.asarray(~self._moving & ~self._staying)

    def forward(self, values: np.ndarray) -> np.ndarray:
        """The mean of the target's `values` (target, draws, columns) over where each source landmark goes."""
        means = np.zeros((len(self.source.codes), *values.shape[1:]))
        for rows, kernel, weights in self._kernels(values.shape[1]):
            means[rows] = weighted_mean(kernel, weights, values)
        return means

    def backward(self, values: np.ndarray) -> np.ndarray:
        """The mean of the source's `values` over where each target landmark came from."""
        draws, closeness = values.shape[1], self.source.own_closeness
        counts = self.source.counts[:, :draws]
        # A last column of ones becomes each target landmark's total.
        flow = np.concatenate([values, np.ones_like(values[..., :1])], axis=2)
        flow *= (self._grown[:, :draws] / (closeness @ counts))[..., None]
        flow = counts[..., None] * (closeness.T @ flow.reshape(len(flow), -1)).reshape(flow.shape)
        arrived = np.zeros((len(self.target.codes), *flow.shape[1:]))
        for rows, kernel, weights in self._kernels(draws):
            leaving = (flow[rows] / (kernel @ weights)[..., None]).reshape(len(kernel), -1)
            arrived += weights[..., None] * (kernel.T @ leaving).reshape(arrived.shape)
        return np.asarray(arrived[..., :-1] / arrived[..., -1:].clip(min=1e-300))

    def transition_matrix(self) -> np.ndarray:
        """(source, target), as observed. The row of a stranded landmark is empty."""
        matrix = np.zeros((len(self.source.codes), len(self.target.codes)))
        for rows, kernel, weights in self._kernels(1):
            matrix[rows] = kernel * weights.T / (kernel @ weights)
        return matrix

    def joint_matrix(self) -> np.ndarray:
        """(source, target), as observed, with the step to a cell's neighbours. It sums to about 1."""
        steps = self.source.neighbour_weights(self.source.own_closeness) @ self.transition_matrix()
        return np.asarray(self._grown[:, :1] / self._grown[:, 0].sum() * steps)

    @property
    def fewest_cells(self) -> int:
        return min(len(self.source.members), len(self.target.members))

    @property
    def _grown(self) -> np.ndarray:
        return np.asarray(self.source.counts * (self.growth / self.growth.max())[:, None])

    @property
    def _allowed(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.cost.of_labels)[np.ix_(self.source.codes, self.target.codes)])

    @property
    def _moving(self) -> np.ndarray:
        return np.asarray(~self.terminal[self.source.codes])

    @property
    def _staying(self) -> np.ndarray:
        return np.asarray(~self._moving & np.isin(self.source.codes, self.target.codes))

    @cached_property
    def _vacancies(self) -> np.ndarray:
        """(target, draws): the target's shares, less what the cells of terminal labels already fill."""
        vacant = self.target.counts / self.target.counts.sum(axis=0)
        if self.stiffness is not None:
            of_labels = np.zeros_like(self.arrivals)
            np.add.at(of_labels, self.target.codes, vacant)
            codes = self.target.codes
            return np.asarray((vacant * self.arrivals[codes] / of_labels[codes]).clip(min=_LEAST_ARRIVAL))
        if not self.loose:
            remaining = self.departures[self._moving | self._staying].sum(axis=0)
            for code in np.unique(self.source.codes[self._staying]):
                filled = self.departures[self.source.codes == code].sum(axis=0) / remaining
                own = self.target.codes == code
                vacant[own] *= (1 - filled / vacant[own].sum(axis=0)).clip(min=_LEAST_VACANCY)
        return np.asarray(vacant / vacant.sum(axis=0))

    def _kernels(self, draws: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows, their kernel, and its columns' weights (target, draws). A kernel is too large to keep."""
        log_kernel = self.cost.log_kernel(self.source, self.target)
        if (rows := self._moving).any():
            changes = self.potential[:, :draws] - self.potential[:, :1]
            weights = self._vacancies[:, :draws] * np.exp((changes - changes.max(axis=0)).clip(min=-300))
            yield rows, stable_kernel(log_kernel[rows] + self.potential[:, 0]) * self._allowed[rows], weights
        if (rows := self._staying).any():
            same = np.equal.outer(self.source.codes[rows], self.target.codes)
            kernel = stable_kernel(np.where(same, log_kernel[rows], _BARRED)) * same
            yield rows, kernel, self.target.counts[:, :draws]

"""The cells that one interval trains on, and pairs drawn from their entropic coupling."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gsbcli.devices import on_device
from gsbcli.transport.blocks import Schedule, draw_partners, entropic_plans

CELLS_PER_DRAW = 2048
_MOST_HELD_OUT = 4096
_MOST_HALVINGS, _SMALLEST_REGION = 8, 16


@dataclass(frozen=True)
class Pool:
    """Cells in an order that keeps neighbours together, so that evenly spaced rows are a balanced sample.

    Unbalanced samples would force pairs across clusters, and those long pairs would dominate the loss.
    """

    cells: Tensor  # (n, d)
    cumulative: Tensor | None = None  # of the cells' shares, where they differ

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        """Row numbers, with replacement."""
        return self._rows(torch.rand(count, generator=generator, device=self.cells.device))

    def draw_blocks(self, count: int, size: int, generator: torch.Generator) -> Tensor:
        """(count, up to `size`) row numbers, one from each even stretch of the pool."""
        device = self.cells.device
        if self.cumulative is None and len(self.cells) <= size:
            return torch.arange(len(self.cells), device=device).expand(count, -1)
        offsets = torch.rand((count, size), generator=generator, device=device)
        return self._rows((torch.arange(size, device=device) + offsets) / size)

    def _rows(self, places: Tensor) -> Tensor:
        n = len(self.cells)
        rows = (places * n).long() if self.cumulative is None else torch.searchsorted(self.cumulative, places)
        return rows.clamp(max=n - 1)


@dataclass(frozen=True)
class Split:
    every: Pool
    training: Pool
    held_out: Pool

    def pool(self, final: bool) -> Pool:
        return self.every if final else self.training


def split_cells(
    cells: np.ndarray,
    weights: np.ndarray | None,
    share: float,
    rng: np.random.Generator,
    device: torch.device,
) -> Split:
    def pool(rows: np.ndarray) -> Pool:
        if weights is None:
            return Pool(on_device(cells[rows], device))
        cumulative = weights[rows].clip(min=1e-30).cumsum()
        return Pool(on_device(cells[rows], device), on_device(cumulative / cumulative[-1], device))

    order = _by_region(cells, rng.permutation(len(cells)), _MOST_HALVINGS)
    count = int(np.clip(share * len(cells), 1, _MOST_HELD_OUT))
    held = ((np.arange(count) + rng.random()) * len(cells) / count).astype(int)
    return Split(pool(order), pool(np.delete(order, held)), pool(order[held]))


def _by_region(cells: np.ndarray, rows: np.ndarray, halvings: int) -> np.ndarray:
    """Order the shuffled `rows` as the leaves of a k-d tree; within a leaf they stay shuffled."""
    if not halvings or len(rows) < 2 * _SMALLEST_REGION:
        return rows
    values = cells[rows, cells[rows[:1000]].var(axis=0).argmax()]
    low = values < np.median(values)
    return np.concatenate([_by_region(cells, rows[side], halvings - 1) for side in (low, ~low)])


class BlockCoupling:
    """Draws pairs of cells from two pools, by couplings that are solved block by block."""

    def __init__(self, noise: float, block_size: int) -> None:
        self._noise, self._size = noise, block_size
        self._schedule: Schedule | None = None  # of the first draw, so that a resumed run has the same

    def draw(self, source: Pool, target: Pool, count: int, generator: torch.Generator) -> Tensor:
        """(2, count) rows of the source and the target, shuffled."""
        size, blocks = self._size, -(-min(count, CELLS_PER_DRAW) // self._size)
        if source.cumulative is None and max(len(source.cells), len(target.cells)) <= size:
            blocks = 1
        rows, columns = (
            source.draw_blocks(blocks, size, generator),
            target.draw_blocks(blocks, size, generator),
        )
        first, second = source.cells[rows], target.cells[columns]
        # −‖x − y‖²/2 is x·y up to terms of one cell, and so is unchanged by centring each block.
        first, second = first - first.mean(dim=1, keepdim=True), second - second.mean(dim=1, keepdim=True)
        solution = entropic_plans(first @ second.mT / self._noise, self._schedule)
        plans, schedule = solution.require("Raise `noise=`.")
        self._schedule = self._schedule or schedule
        partners = draw_partners(plans, -(-count // rows.numel()), generator)
        pairs = torch.stack(
            [rows[..., None].expand_as(partners).flatten(), columns.gather(1, partners.flatten(1)).flatten()]
        )
        return pairs[:, torch.randperm(pairs.shape[1], generator=generator, device=pairs.device)[:count]]

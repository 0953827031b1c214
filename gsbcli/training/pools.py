"""The cells that one interval trains on, and pairs drawn from their entropic coupling."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gsbcli.model.devices import on_device
from gsbcli.training.sinkhorn import draw_partners, entropic_plans

_MOST_HELD_OUT = 4096


@dataclass(frozen=True)
class Pool:
    cells: Tensor  # (n, d)
    weights: Tensor | None = None

    def __getitem__(self, rows: slice) -> "Pool":
        return Pool(self.cells[rows], None if self.weights is None else self.weights[rows])

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        """Row numbers, with replacement."""
        if self.weights is None:
            return torch.randint(len(self.cells), (count,), generator=generator, device=self.cells.device)
        return torch.multinomial(self.weights, count, replacement=True, generator=generator)

    def draw_blocks(self, count: int, size: int, generator: torch.Generator) -> Tensor:
        """(count, up to `size`) row numbers. A small pool repeats no cell within a block."""
        if self.weights is not None or len(self.cells) > 16 * size:
            return self.draw(count * size, generator).view(count, size)
        order = torch.rand((count, len(self.cells)), generator=generator, device=self.cells.device)
        return order.topk(min(size, len(self.cells)), dim=1, sorted=False).indices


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
    order = rng.permutation(len(cells))
    shuffled = None if weights is None else on_device(weights[order].clip(min=1e-30), device)
    every, held = (
        Pool(on_device(cells[order], device), shuffled),
        int(np.clip(share * len(cells), 1, _MOST_HELD_OUT)),
    )
    return Split(every, every[held:], every[:held])


def draw_pairs(
    source: Pool, target: Pool, noise: float, count: int, blocks: int, size: int, generator: torch.Generator
) -> Tensor:
    """(2, count) rows of the source and the target, shuffled. Couplings are solved block by block."""
    if source.weights is None and max(len(source.cells), len(target.cells)) <= size:
        blocks = 1
    rows, columns = source.draw_blocks(blocks, size, generator), target.draw_blocks(blocks, size, generator)
    first, second = source.cells[rows], target.cells[columns]
    # −‖x − y‖²/2 is x·y up to terms of one cell, and so is unchanged by centring each block.
    first, second = first - first.mean(dim=1, keepdim=True), second - second.mean(dim=1, keepdim=True)
    partners = draw_partners(entropic_plans(first @ second.mT / noise), -(-count // rows.numel()), generator)
    pairs = torch.stack(
        [rows[..., None].expand_as(partners).flatten(), columns.gather(1, partners.flatten(1)).flatten()]
    )
    return pairs[:, torch.randperm(pairs.shape[1], generator=generator, device=pairs.device)[:count]]

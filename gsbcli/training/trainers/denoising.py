"""Examples for the score baseline: denoising score matching."""

import numpy as np
import torch
from torch import Tensor

from gsbcli.bridge.interval import Interval
from gsbcli.devices import seeded
from gsbcli.model.score import Diffusion, score_inputs
from gsbcli.training.examples import Examples, HeldOut
from gsbcli.training.pairs import Pool, split_cells
from gsbcli.training.trainers.base import Task

_HELD_OUT_ROWS = 16384


class Denoising:
    def __init__(
        self, interval: Interval, cells: np.ndarray, held_out_share: float, seed: int, device: torch.device
    ) -> None:
        self.device, self._diffusion = device, Diffusion(interval)
        rng = np.random.default_rng(seed)
        self._cells = split_cells(self._diffusion.to_basis(cells), None, held_out_share, rng, device)
        rows = min(_HELD_OUT_ROWS, 2**22 // cells.shape[1])
        examples, drawn = self._draw(self._cells.held_out, rows, seeded(device, seed))
        self.held_out = HeldOut(examples, drawn[None], examples.targets.square().mean()[None])

    def examples(self, rows: int, task: Task) -> Examples:
        return self._draw(self._cells.pool(task.final), rows, task.generator)[0]

    def _draw(self, pool: Pool, rows: int, generator: torch.Generator) -> tuple[Examples, Tensor]:
        drawn = pool.draw(rows, generator)
        cells = pool.cells[drawn]
        sigma = self._diffusion.sigma(torch.rand((rows, 1), generator=generator, device=self.device))
        shocks = torch.randn(cells.shape, generator=generator, device=self.device)
        targets = (sigma * cells - shocks) / (1 + sigma**2) ** 0.5
        parts = score_inputs(cells + sigma * shocks, sigma), targets, torch.ones_like(sigma)
        return Examples(*(part[None] for part in parts)), drawn

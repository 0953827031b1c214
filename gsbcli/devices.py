"""Where torch computes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from gsbcli.errors import UsageError

if TYPE_CHECKING:
    import torch


def check_device(name: str) -> None:
    """Refuse a device that is not there, even where the work would not have needed torch."""
    if name not in ("auto", "cpu"):
        find_device(name)


def find_device(name: str) -> "torch.device":
    import torch

    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    device = torch.device(("cuda" if count else "cpu") if name == "auto" else name)
    present = {"cuda": (device.index or 0) < count, "mps": torch.backends.mps.is_available()}
    if not present.get(device.type, True):
        found = ["cpu", *(f"cuda:{number}" for number in range(count)), *["mps"] * present["mps"]]
        raise UsageError(
            f"The device {name} is not available: torch {torch.__version__} finds only {', '.join(found)}. "
            "Use `device='cpu'`, or install a build of torch for that device."
        )
    return device


def on_device(array: Any, device: "torch.device") -> "torch.Tensor":
    import torch

    return torch.from_numpy(np.require(array, np.float32, ["C", "W"])).to(device)


def seeded(device: "torch.device", *seeds: int) -> "torch.Generator":
    """A stream of random numbers of its own for every tuple of seeds."""
    import torch

    state = int(np.random.SeedSequence(seeds).generate_state(1, np.uint64)[0])
    return torch.Generator(device).manual_seed(state)


@contextmanager
def torch_threads(threads: int | None) -> Iterator[None]:
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(threads or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)

"""Schrödinger bridges for single-cell time courses. The names in `__all__` are the whole public API."""

from typing import TYPE_CHECKING, Any

from gsbcli.errors import GsbError
from gsbcli.version import __version__

if TYPE_CHECKING:
    from gsbcli.api import evaluate, fates, fit, load, predict, preprocess

__all__ = ["GsbError", "__version__", "evaluate", "fates", "fit", "load", "predict", "preprocess"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `gsb --help` pays for none of it.
    if name in __all__:
        from gsbcli import api

        return getattr(api, name)
    raise AttributeError(f"module 'gsbcli' has no attribute {name!r}")

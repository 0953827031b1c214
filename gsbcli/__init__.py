"""Schrödinger bridges for single-cell time courses. The names in `__all__` are the whole public API.

The functions take and return AnnData and data frames. Each takes `config`, a YAML file or a mapping with the
same keys, and an argument beats it. Failures raise `GsbError`, doubts are warnings of the class `GsbWarning`,
and notes go to the logger `gsbcli`. No function changes its inputs, unless you give it `key_added`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gsbcli.caches import redirect_unwritable_caches
from gsbcli.errors import ConvergenceError, GsbError, GsbWarning, UsageError
from gsbcli.version import __version__

if TYPE_CHECKING:
    from gsbcli import datasets, pl
    from gsbcli.api.annotation import annotate
    from gsbcli.api.artifacts import info, load, save
    from gsbcli.api.commitment import commitment
    from gsbcli.api.comparison import compare
    from gsbcli.api.drivers import driver_trends, drivers
    from gsbcli.api.evaluation import evaluate, merge_validations, validate
    from gsbcli.api.export import export
    from gsbcli.api.fates import fates, perturb, transitions
    from gsbcli.api.fitting import fit, moments, prior
    from gsbcli.api.lineage import lineage
    from gsbcli.api.prediction import generate, predict
    from gsbcli.api.preprocessing import input_files, preprocess, read
    from gsbcli.api.report import write_report
    from gsbcli.api.session import settings
    from gsbcli.api.trace import trace
    from gsbcli.api.trends import trends

__all__ = [
    "ConvergenceError",
    "GsbError",
    "GsbWarning",
    "UsageError",
    "__version__",
    "annotate",
    "commitment",
    "compare",
    "datasets",
    "driver_trends",
    "drivers",
    "evaluate",
    "export",
    "fates",
    "fit",
    "generate",
    "info",
    "input_files",
    "lineage",
    "load",
    "merge_validations",
    "moments",
    "perturb",
    "pl",
    "predict",
    "preprocess",
    "prior",
    "read",
    "save",
    "settings",
    "trace",
    "transitions",
    "trends",
    "validate",
    "write_report",
]
_FUNCTIONS_OF = {
    "annotation": ("annotate",),
    "artifacts": ("info", "load", "save"),
    "commitment": ("commitment",),
    "comparison": ("compare",),
    "drivers": ("driver_trends", "drivers"),
    "evaluation": ("evaluate", "merge_validations", "validate"),
    "export": ("export",),
    "fates": ("fates", "perturb", "transitions"),
    "fitting": ("fit", "moments", "prior"),
    "lineage": ("lineage",),
    "prediction": ("generate", "predict"),
    "preprocessing": ("input_files", "preprocess", "read"),
    "report": ("write_report",),
    "trace": ("trace",),
    "trends": ("trends",),
    "session": ("settings",),
}
redirect_unwritable_caches()  # before numba and matplotlib load


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `gsb --help` pays for none of it.
    if name in ("datasets", "pl"):
        return importlib.import_module(f"gsbcli.{name}")
    for module, functions in _FUNCTIONS_OF.items():
        if name in functions:
            return getattr(importlib.import_module(f"gsbcli.api.{module}"), name)
    raise AttributeError(f"module 'gsbcli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

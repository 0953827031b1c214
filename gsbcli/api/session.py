"""What every public function does first: turn its arguments into settings, and set up the run."""

import sys
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import ExitStack, contextmanager
from os import PathLike
from typing import Any

import numpy as np
from pydantic.fields import FieldInfo
from threadpoolctl import threadpool_limits

from gsbcli.config.loading import ConfigSource, load_config
from gsbcli.config.schema import Config
from gsbcli.config.section import warning_of_unread
from gsbcli.devices import check_device, torch_threads
from gsbcli.errors import UsageError
from gsbcli.log import keeping_warning_filters, silenced
from gsbcli.progress import ProgressCallback, can_draw, current_callback, progress_bars, reporting_to

FilePath = str | PathLike[str]
CellChoice = Sequence[str] | Sequence[bool] | np.ndarray  # names, or a mask
_TO_MEMORY = "Call its `.to_memory()` first."
_TOP_LEVEL = ("seed", "device", "threads", "noise")
# These may be given as numbers.
_LABELS = ("start_labels", "terminal", "condition", "baseline", "fate", "versus")
# Arguments that are not named as a field of their function's sections.
_RENAMED = {
    "reference": ("reference", "name"),
    "growth_key": ("growth", "key"),
    "growth_genes": ("growth", "gene_sets"),
    "estimate_growth": ("growth", "estimate"),
    "lineage_map": ("annotate", "map"),
}


@contextmanager
def session(arguments: Mapping[str, Any], *sections: str) -> Iterator[Config]:
    """Call it first, with `locals()`. An argument that is named as a field of one of `sections` sets it."""
    from gsbcli.data.names import label_text  # it loads anndata, which `running` does without

    _require_anndata(arguments)
    given, names = {}, {}
    if arguments.get("start_cells") is not None:
        from gsbcli.analysis.prediction.starting_cells import masked_names

        arguments = dict(arguments) | masked_names(arguments)
    for name, value in arguments.items():
        if value is not None and (setting := _setting_of(name, sections)):
            key, field = setting
            given[key], names[key] = _plain(value, field), f"`{name}=`"
            if name in _LABELS:
                given[key] = (
                    list(map(label_text, given[key])) if isinstance(given[key], list) else label_text(value)
                )
    if any(key.endswith(".start_labels") and not value for key, value in given.items()):
        raise UsageError("`start_labels=` is empty, so no cell would start.")
    loaded = load_config(arguments["config"], given, names)
    with running(loaded, arguments.get("progress")), warning_of_unread(loaded, names), _explaining_backed():
        yield loaded


@contextmanager
def _explaining_backed() -> Iterator[None]:
    """anndata can neither copy a backed object nor take a part of its view, and speaks of `.copy()`."""
    try:
        yield
    except ValueError as error:
        if "backed" not in str(error):
            raise
        raise UsageError(
            f"This call cannot work on a backed AnnData, or a view of one. {_TO_MEMORY}"
        ) from error


@contextmanager
def running(settings: Config, progress: ProgressCallback | None = None) -> Iterator[None]:
    """The device, threads and progress of one call."""
    check_device(settings.device)
    with ExitStack() as stack:
        stack.enter_context(keeping_warning_filters())
        stack.enter_context(silenced(settings.quiet))
        callback = progress or current_callback()
        if callback is None and can_draw():
            callback = stack.enter_context(progress_bars())
        stack.enter_context(reporting_to(callback))
        if settings.threads:
            stack.enter_context(threadpool_limits(settings.threads))
            if "torch" in sys.modules:  # otherwise it takes the limit as it loads, or when training starts
                stack.enter_context(torch_threads(settings.threads))
        yield


def _require_anndata(arguments: Mapping[str, Any]) -> None:
    from anndata import AnnData

    for name in ("model", "cells", "data", "prediction", "fates"):
        if not isinstance(value := arguments.get(name), AnnData | None):
            raise UsageError(
                f"Expected an AnnData as {name}, not a {type(value).__name__}. `gsbcli.load` opens a file."
            )
    if arguments.get("key_added"):  # before the work
        target = next(
            (arguments[name] for name in ("cells", "data", "model") if arguments.get(name) is not None), None
        )
        if target is not None and target.isbacked and target.is_view:
            raise UsageError(f"`key_added=` cannot write into a view of a backed AnnData. {_TO_MEMORY}")


def _setting_of(name: str, sections: tuple[str, ...]) -> tuple[str, FieldInfo] | None:
    """The dotted key that an argument sets."""
    if name in _TOP_LEVEL:
        return name, Config.model_fields[name]
    for section, key in [_RENAMED[name]] if name in _RENAMED else [(section, name) for section in sections]:
        outer: Any = Config.model_fields[section]
        if field := outer.annotation.model_fields.get(key):
            return f"{outer.alias or section}.{field.alias or key}", field
    return None


def _plain(value: Any, field: FieldInfo) -> Any:
    """One value serves where several may stand, and so do arrays, sets and paths."""
    if isinstance(value, PathLike):
        return str(value)
    if "tuple[" in str(field.annotation):
        several = sorted(value) if isinstance(value, Set) else value
        return np.atleast_1d(np.asarray(several, dtype=object)).tolist()
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def settings(config: ConfigSource = None, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Check a config, and fill in the defaults.

    Parameters
    ----------
    config
        A YAML file, or a mapping with the same keys (default: none, which gives all defaults).
    overrides
        Values that beat the config, under dotted keys such as "fit.trainer" (default: none).

    Returns
    -------
    dict
        Every setting, in the sections of a config file. `noise` is None unless it was chosen.

    Examples
    --------
    >>> gsbcli.settings({"seed": 7})["fit"]["trainer"]
    'matching'
    """
    return load_config(config, overrides).as_chosen()

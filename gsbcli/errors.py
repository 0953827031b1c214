"""Failures that a user can act on. A message says what is wrong, where, what was found and what to do.

Messages speak Python: they name an argument as `to=` or `to=9`, and a function as `gsbcli.fit`, with the
backticks. The command line turns those into its flags and commands.
"""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class GsbError(Exception):
    """Any failure that gsb can explain."""

    exit_code = 1


class UsageError(GsbError):
    """The call is wrong: an argument, a config key, a path or a column name."""

    exit_code = 2


class ConvergenceError(GsbError):
    """A solver or a training run did not reach an answer."""


class GsbWarning(UserWarning):
    """A doubt about the input or the result. Filter it as any other warning."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """`items` for a message: text quoted, numbers short, and a long tail counted."""
    shown = [f"{item:.12g}" if isinstance(item, int | float) else repr(str(item)) for item in items]
    tail = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + tail or "none"


def near_match(name: object, known: Iterable[object]) -> str:
    """A sentence that suggests the closest known name, or nothing."""
    by_lowercase = {str(item).lower(): str(item) for item in known}
    close = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1)
    return f" Did you mean {by_lowercase[close[0]]!r}?" if close else ""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise GsbError(
            f"{purpose} needs the optional package {module!r}, which could not be imported ({error}).\n"
            f'Install it from a clone of gsb with: pip install ".[{extra}]"'
        ) from error

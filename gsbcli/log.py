"""Notes go to the standard logger `gsbcli`, and warnings to the `warnings` module, as `GsbWarning`."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from gsbcli.errors import GsbError, GsbWarning

_silent: ContextVar[bool] = ContextVar("silent", default=False)
_subject: ContextVar[str] = ContextVar("subject", default="")
logger = logging.getLogger("gsbcli")
logger.addFilter(lambda _: not is_silenced())
CHOICE = logging.INFO + 5  # the level of what gsb decided for itself, which even a brief console shows


def note_choice(message: str) -> None:
    logger.log(CHOICE, message)


def is_silenced() -> bool:
    return _silent.get()


@contextmanager
def silenced(silent: bool = True) -> Iterator[None]:
    """Inside, there are no notes and no progress. Warnings still pass."""
    token = _silent.set(silent or _silent.get())
    try:
        yield
    finally:
        _silent.reset(token)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Warnings and errors from inside start with `subject`, such as the arm that they concern."""
    token = _subject.set(f"{subject}: ")
    try:
        yield
    except GsbError as error:
        error.args = (f"{subject}: {error}",)
        raise
    finally:
        _subject.reset(token)


def warn(message: str) -> None:
    """The warning points at the user's own line, however deep it arose."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("gsbcli", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(_subject.get() + message, GsbWarning, stacklevel=level)


@contextmanager
def only_gsb_warnings() -> Iterator[None]:
    """Drop the warnings of other libraries. Like `catch_warnings`, this is not for worker threads."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        for warning in caught:
            if issubclass(warning.category, GsbWarning):
                warn(str(warning.message).removeprefix(_subject.get()))

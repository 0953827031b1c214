"""Notes go to the standard logger `gsbcli`, and warnings to the `warnings` module, as `GsbWarning`."""

import logging
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any, ClassVar, cast

from gsbcli.errors import GsbError, GsbWarning

_silent: ContextVar[bool] = ContextVar("silent", default=False)
_subject: ContextVar[str] = ContextVar("subject", default="")
_muted: ContextVar[bool] = ContextVar("muted", default=False)
# Control characters but tab and newline, and those that turn the direction of writing.
_UNSEEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
logger = logging.getLogger("gsbcli")
CHOICE = logging.INFO + 5  # the level of what gsb decided for itself, which even a brief console shows


def visible(text: str) -> str:
    r"""For a terminal, which would obey a control character in a label. Escape becomes `\x1b`."""
    return _UNSEEN.sub(lambda found: ascii(found[0])[1:-1], text)


def _to_show(record: logging.LogRecord) -> bool:
    record.msg, record.args = visible(record.getMessage()), None
    return not is_silenced()


logger.addFilter(_to_show)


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
    warnings.warn(visible(_subject.get() + message), GsbWarning, stacklevel=level)


class _InMutedThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _muted.get() and not issubclass(category, GsbWarning)


class _Muted(Warning, metaclass=_InMutedThread):
    """As a filter's category, it matches other libraries' warnings, only in the thread that muted them."""


@contextmanager
def only_gsb_warnings() -> Iterator[None]:
    """Drop the warnings of other libraries. `catch_warnings` would do so in all threads, maybe for good."""
    token, filters, muting = _muted.set(True), cast(list, warnings.filters), ("ignore", None, _Muted, None, 0)
    filters.insert(0, muting)
    try:
        yield
    finally:
        _muted.reset(token)
        with suppress(ValueError):
            filters.remove(muting)


class _Calls:
    """The public calls that are under way, in any thread."""

    lock = threading.Lock()
    threads: ClassVar[list[int]] = []
    overlapped = False
    filters: ClassVar[list[Any]] = []  # as they were before the first


@contextmanager
def keeping_warning_filters() -> Iterator[None]:
    """pandas and others use `catch_warnings`, and two threads doing so can leave each other's filters on."""
    with _Calls.lock:
        if not _Calls.threads:
            _Calls.filters, _Calls.overlapped = list(warnings.filters), False
        _Calls.threads.append(threading.get_ident())
        _Calls.overlapped |= len(set(_Calls.threads)) > 1
    try:
        yield
    finally:
        with _Calls.lock:
            _Calls.threads.remove(threading.get_ident())
            if _Calls.overlapped and not _Calls.threads:
                warnings.resetwarnings()
                cast(list, warnings.filters).extend(_Calls.filters)

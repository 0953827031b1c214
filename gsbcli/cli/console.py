"""Notes, warnings, tables and progress, all on standard error. Users' text is never read as markup."""

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from gsbcli.errors import GsbWarning
from gsbcli.log import CHOICE, is_silenced, logger, visible
from gsbcli.messages import for_command_line
from gsbcli.progress import ProgressCallback, progress_bars, reporting_to

_SECONDS_BETWEEN_PLAIN_LINES = 10.0


def say(message: str) -> None:
    print(visible(for_command_line(message)), file=sys.stderr)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("   " * (logger.level == CHOICE) + record.getMessage())


@contextmanager
def showing_messages() -> Iterator[None]:
    """Inside, what the library reports is printed."""
    handler = _Notes()
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        stack.enter_context(warnings_to(lambda message: _say_warnings([message])))
        drawn = stack.enter_context(progress_bars()) if sys.stderr.isatty() else _plain_progress()
        stack.enter_context(reporting_to(drawn))
        yield


@contextmanager
def briefly(brief: bool = True) -> Iterator[None]:
    """Inside, there are no tables, and no notes but gsb's own choices. Warnings wait until the end."""
    held: list[str] = []
    with ExitStack() as stack:
        if brief:
            stack.callback(_say_warnings, held)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(CHOICE)
            stack.enter_context(warnings_to(held.append))
        yield


def _say_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"Warning: {message}")


def announce(message: str) -> None:
    """A line that only --quiet hides."""
    if not is_silenced():
        say(message)


@contextmanager
def warnings_to(receive: Callable[[str], None]) -> Iterator[None]:
    """Each of gsb's own warnings, once. Those of other libraries are shown as Python would."""
    seen, usual = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, GsbWarning):
            usual(message, category, *place, **more)
        elif str(message) not in seen:
            seen.add(str(message))
            receive(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", GsbWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def show_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    if is_silenced() or not logger.isEnabledFor(logging.INFO):
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table

    terminal = sys.stderr.isatty()
    drawn = Table(box=box.SIMPLE_HEAD if terminal else None, show_edge=False)
    for column in columns:
        drawn.add_column(visible(column), overflow="fold")
    for row in rows:
        drawn.add_row(*map(_cell, row))
    say(title)
    width = None if terminal else 200
    Console(stderr=True, markup=False, emoji=False, highlight=False, width=width).print(drawn)


def _cell(value: object) -> str:
    if isinstance(value, float) and value == value:
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "-" if value is None or value != value else visible(str(value))


def _plain_progress() -> ProgressCallback:
    """For a log file: a line now and then, with the time remaining."""
    started: dict[str, float] = {}
    shown = time.monotonic()

    def update(description: str, share: float) -> None:
        nonlocal shown
        now = time.monotonic()
        if share == 0:
            started[description] = shown = now
        elif share < 1 and now - shown >= _SECONDS_BETWEEN_PLAIN_LINES:
            shown, remaining = now, (now - started[description]) * (1 - share) / share
            say(f"   {description}: {share:.0%}, about {remaining:.0f} s remaining")

    return update

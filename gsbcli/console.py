"""Notes, warnings, tables and progress, all on standard error. Users' text is never read as markup."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_SECONDS_BETWEEN_PLAIN_LINES = 5.0


@contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    """Inside, only warnings are shown."""
    token = _quiet.set(quiet or _quiet.get())
    try:
        yield
    finally:
        _quiet.reset(token)


def info(message: str) -> None:
    if not _quiet.get():
        print(message, file=sys.stderr)


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    if _quiet.get():
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table

    terminal = sys.stderr.isatty()
    drawn = Table(box=box.SIMPLE_HEAD if terminal else None, show_edge=False)
    for column in columns:
        drawn.add_column(column, overflow="fold")
    for row in rows:
        drawn.add_row(*map(_cell, row))
    info(title)
    width = None if terminal else 200
    Console(stderr=True, markup=False, emoji=False, highlight=False, width=width).print(drawn)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "-" if value is None else str(value)


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far, and show it with the time remaining."""
    if _quiet.get() or not sys.stderr.isatty():
        yield _plain_progress(description, total)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)


def _plain_progress(description: str, total: float) -> Callable[[float], None]:
    started = shown = time.monotonic()

    def update(done: float) -> None:
        nonlocal shown
        now = time.monotonic()
        if 0 < done < total and now - shown >= _SECONDS_BETWEEN_PLAIN_LINES:
            shown = now
            remaining = (now - started) * (total - done) / done
            info(f"{description}: {done / total:.0%}, about {remaining:.0f} s remaining")

    return update

"""Long work says how far it is to a callback. One such callback draws bars in a terminal or a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from typing import Any

from gsbcli.log import is_silenced, visible

# Takes what is being done, and the share of it that is finished: first 0, and last 1.
ProgressCallback = Callable[[str, float], None]
_callback: ContextVar[ProgressCallback | None] = ContextVar("callback", default=None)


def current_callback() -> ProgressCallback | None:
    return _callback.get()


@contextmanager
def reporting_to(callback: ProgressCallback | None) -> Iterator[None]:
    token = _callback.set(callback)
    try:
        yield
    finally:
        _callback.reset(token)


@contextmanager
def track(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far."""
    callback = None if is_silenced() else _callback.get()
    if callback is None:
        yield lambda _: None
        return
    callback(description, 0.0)
    yield lambda done: callback(description, done / total) if 0 < done < total else None
    callback(description, 1.0)


def can_draw() -> bool:
    return sys.stderr.isatty() or ("ipykernel" in sys.modules and find_spec("ipywidgets") is not None)


@contextmanager
def progress_bars() -> Iterator[ProgressCallback]:
    """A bar for each piece of work, which goes when the work is done."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    tasks: dict[str, Any] = {}

    def draw(description: str, share: float) -> None:
        if description not in tasks:
            tasks[description] = bars.add_task(escape(visible(description)), total=1.0)
            bars.start()
        bars.update(tasks[description], completed=share)
        if share >= 1:
            bars.remove_task(tasks.pop(description))
        if not tasks:
            bars.stop()

    with ExitStack() as stack:
        stack.callback(lambda: bars.stop() if tasks else None)
        yield draw

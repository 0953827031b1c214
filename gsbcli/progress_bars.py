"""Draw progress in a terminal or a notebook."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any

from gsbcli.progress import ProgressCallback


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
            tasks[description] = bars.add_task(escape(description), total=1.0)
            bars.start()
        bars.update(tasks[description], completed=share)
        if share >= 1:
            bars.remove_task(tasks.pop(description))
        if not tasks:
            bars.stop()

    with ExitStack() as stack:
        stack.callback(lambda: bars.stop() if tasks else None)
        yield draw

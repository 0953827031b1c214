"""Keep Ctrl-C out of the few stretches of code that cannot be left half way."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Ctrl-C, a scheduler's or `kill`'s request, and a closed terminal.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def signals_deferred() -> Iterator[Callable[[], None]]:
    """A signal takes effect at the end of the block, or earlier where the yielded function is called."""
    arrived: list[int] = []
    handlers: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():  # handlers run in no other
        handlers = {number: found for number in STOP_SIGNALS if callable(found := signal.getsignal(number))}

    def deliver() -> None:
        while arrived:
            number = arrived.pop()
            handlers[number](number, None)

    try:
        for number in handlers:
            signal.signal(number, lambda number, _: arrived.append(number))
        yield deliver
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        deliver()

"""Long work says how far it is to a callback, and knows nothing of how that is shown."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gsbcli.log import is_silenced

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

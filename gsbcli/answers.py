"""The steps of a run ask many of the same questions. Inside `solving_once`, each is answered once."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

Answer = TypeVar("Answer")
_solved: ContextVar[dict[Hashable, Any] | None] = ContextVar("solved", default=None)


@contextmanager
def solving_once() -> Iterator[None]:
    token = _solved.set({})
    try:
        yield
    finally:
        _solved.reset(token)


def solved_once(question: Callable[[], Hashable], solve: Callable[[], Answer]) -> Answer:
    """`question` gives all that the answer depends on. Outside a run, it is not even worked out."""
    if (solved := _solved.get()) is None:
        return solve()
    if (key := question()) not in solved:
        solved[key] = solve()
    return cast(Answer, solved[key])

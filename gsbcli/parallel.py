"""Independent pieces of work on a thread each.

That beats splitting every matrix product, after which threads must wait for each other, and by far on a busy
machine. It also makes results the same for any number of threads.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from gsbcli.resources import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 8  # more would mostly wait for the interpreter's lock
_this_thread = threading.local()


class _InlineExecutor(Executor):
    def submit(self, function: Callable[..., Result], /, *values: Any, **named: Any) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(function(*values, **named))
        return future


def thread_count(asked: int | None) -> int:
    """What was asked for; else what a workflow manager allows; else the cores that this process may use."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    return asked or (int(allowed) if allowed.isdigit() else 0) or available_cores()


def workers_for(pieces: int, threads: int) -> int:
    """Three equal pieces on two threads leave one idle half of the time. Where all cores may be used, each
    piece then gets a thread, and the system shares the cores out."""
    return pieces if available_cores() <= threads < pieces < 2 * threads else min(pieces, threads)


@lru_cache(maxsize=1)
def _thread_pools(_n_modules: int) -> ThreadpoolController:
    """Finding the loaded libraries is slow, and they change only with an import."""
    return ThreadpoolController()


@contextmanager
def workers(count: int, threads_each: int = 1) -> Iterator[Executor]:
    """Inside a worker there are no further ones: the cores are taken, and limiting threads could deadlock."""
    if getattr(_this_thread, "is_worker", False):
        yield _InlineExecutor()
        return
    torch, pools = sys.modules.get("torch"), _thread_pools(len(sys.modules))

    def limit_this_thread() -> None:
        if torch:
            torch.set_num_threads(threads_each)
        pools.limit(limits=threads_each, user_api="openmp")

    def start_worker() -> None:
        _this_thread.is_worker = True
        limit_this_thread()

    with ExitStack() as stack:
        if torch:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
        stack.enter_context(pools.limit(limits=threads_each))
        limit_this_thread()
        pool = ThreadPoolExecutor(min(count, _MOST_THREADS), initializer=start_worker)
        stack.callback(pool.shutdown, cancel_futures=True)
        yield pool


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None
) -> Iterator[Result]:
    """Results in order. Only a few are ever ahead of the reader, so memory stays bounded."""
    count = min(thread_count(threads), _MOST_THREADS)
    with workers(count) as pool:
        ahead: deque[Future[Result]] = deque()
        for item in items:
            ahead.append(pool.submit(copy_context().run, function, item))
            if len(ahead) > 2 * count:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()

"""Independent pieces of work on a thread each.

That beats splitting every matrix product, after which threads must wait for each other, and by far on a busy
machine. It also makes results the same for any number of threads.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 8  # more would mostly wait for the interpreter's lock


def thread_count(asked: int | None) -> int:
    """What was asked for; else what a workflow manager allows; else the cores that this process may use."""
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return asked or (int(allowed) if allowed.isdigit() else 0) or cores or 1


@contextmanager
def workers(count: int, threads_each: int = 1) -> Iterator[Executor]:
    torch = sys.modules.get("torch")

    def limit_this_thread() -> None:
        if torch:
            torch.set_num_threads(threads_each)
        threadpool_limits(threads_each, "openmp")

    with ExitStack() as stack:
        if torch:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
        stack.enter_context(threadpool_limits(threads_each))
        limit_this_thread()
        pool = ThreadPoolExecutor(min(count, _MOST_THREADS), initializer=limit_this_thread)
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
            ahead.append(pool.submit(function, item))
            if len(ahead) > 2 * count:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()

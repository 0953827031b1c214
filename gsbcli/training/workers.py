"""How training uses the processor's cores."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits

from gsbcli.model.devices import torch_threads
from gsbcli.model.network import Network

_WIDE = 256


@contextmanager
def interval_workers(
    threads: int | None, n_intervals: int, network: Network, device: torch.device
) -> Iterator[Executor]:
    """A thread for each interval, up to `threads`.

    The matrices of a small network are not worth splitting: threads would meet after every product, and on a
    busy machine they would mostly wait for each other.
    """
    threads = threads or torch.get_num_threads()
    count = min(threads, n_intervals) if device.type == "cpu" else 1
    within = threads // count if max(network.width, network.n_dims) >= _WIDE else 1
    with torch_threads(within), threadpool_limits(within, "blas"):
        workers = ThreadPoolExecutor(count, initializer=torch.set_num_threads, initargs=(within,))
        try:
            yield workers
        finally:
            workers.shutdown(cancel_futures=True)

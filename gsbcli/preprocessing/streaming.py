"""Decide whether to work in chunks, and set up Dask for it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from gsbcli.config.inputs import DataSettings, PreprocessSettings
from gsbcli.errors import GsbError, UsageError, import_extra
from gsbcli.io.readers.formats import format_of
from gsbcli.io.readers.samples import list_samples
from gsbcli.io.readers.stores import stored_size
from gsbcli.log import logger, warn

_COPIES_IN_MEMORY = 5  # of the matrix, at the peak of an in-memory run
_MANY_CELLS = 300_000
_MANY_BYTES = 500_000_000
_MOST_THREADS = 4  # each holds a chunk and a genes × genes matrix
_SECONDS_TO_CONNECT = 10


def should_stream(inputs: list[Path], data: DataSettings, settings: PreprocessSettings) -> bool:
    if settings.stream == "never":
        return False
    paths = [sample.path for sample in list_samples(inputs, data)]
    stores = [path for path in paths if format_of(path) in ("h5ad", "zarr")]
    if settings.stream == "always" or settings.scheduler:
        if not stores:
            raise UsageError(
                f"Only .h5ad and zarr can be streamed (`stream=`, `scheduler=`), and {paths[0]} is neither."
            )
        return True
    sizes = [stored_size(path) for path in stores]
    cells, size = sum(cells for cells, _ in sizes), sum(size for _, size in sizes)
    large = _COPIES_IN_MEMORY * size > _memory() / 2 or (cells > _MANY_CELLS and size > _MANY_BYTES)
    if large and not find_spec("dask"):
        warn(
            f"The input may take {_COPIES_IN_MEMORY * size / 1e9:.0f} GB of memory. With Dask it would "
            'be read in chunks: pip install ".[dask]" from a clone of gsb.'
        )
        return False
    return large


def _memory() -> float:
    """The machine's, or the container's where that is less."""
    sizes = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes)


@contextmanager
def dask_session(address: str | None, threads: int | None) -> Iterator[None]:
    import_extra("dask.array", "dask", "Streaming")
    import dask

    if not address:
        logger.info("Streaming the input in chunks.")
        threads = min(threads or os.cpu_count() or 1, _MOST_THREADS)
        with dask.config.set(scheduler="threads", num_workers=threads):
            yield
        return
    distributed = import_extra("distributed", "dask", "`scheduler=`")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise GsbError(f"No Dask scheduler answered at {address} (`scheduler=`): {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _SECONDS_TO_CONNECT)
        except TimeoutError as error:
            raise GsbError(f"The Dask scheduler at {address} has no workers. Start some.") from error
        logger.info(f"Streaming the input in chunks, on {len(client.nthreads())} worker(s) of {address}.")
        yield

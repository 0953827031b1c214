"""Decide whether to work in chunks, and set up Dask for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from gsbcli.config.inputs import DataSettings, PreprocessSettings
from gsbcli.errors import GsbError, UsageError, import_extra
from gsbcli.io.readers.formats import format_of
from gsbcli.io.readers.samples import list_samples
from gsbcli.io.readers.stores import stored_size
from gsbcli.log import logger, warn
from gsbcli.parallel import thread_count
from gsbcli.resources import available_memory

# What a run in memory takes at its peak: the libraries, the matrices, and each cell's annotation. Beside the
# counts lie their logs, at half the size, and the variable genes, at about a quarter.
_BASE_BYTES, _COPIES, _BYTES_PER_CELL = 300e6, 1.75, 700
_MOST_BYTES = 2e9  # more is not taken, however much there is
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
    needed, available = _BASE_BYTES + _COPIES * size + _BYTES_PER_CELL * cells, available_memory()
    if find_spec("dask"):
        return bool(stores) and needed > min(available / 2, _MOST_BYTES)
    if stores and needed > available / 2:
        warn(
            f"The input may take {needed / 1e9:.1f} GB of memory, and this job has {available / 1e9:.1f} GB. "
            'With Dask it would be read in chunks: pip install ".[dask]" from a clone of gsb.'
        )
    return False


@contextmanager
def dask_session(address: str | None, threads: int | None) -> Iterator[None]:
    import_extra("dask.array", "dask", "Streaming")
    import dask

    if not address:
        logger.info("Streaming the input in chunks.")
        threads = min(thread_count(threads), _MOST_THREADS)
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

"""Set up the process of a command, before the libraries load."""

import ctypes
import gc
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def configure_process(threads: int | None) -> None:
    """Set what libraries read as they load. For commands only: it would leak into a user's notebook."""
    for backend in ("PYTORCH", "JAX", "TENSORFLOW", "CUPY"):
        os.environ.setdefault(f"POT_BACKEND_DISABLE_{backend}", "1")
    # Idle threads give up their core soon. Spinning would take it from other work on a busy machine.
    os.environ.setdefault("GOMP_SPINCOUNT", "3000")
    os.environ.setdefault("KMP_BLOCKTIME", "1")
    gc.set_threshold(100_000)  # collecting during the imports of torch and pandas finds nothing
    _keep_freed_memory()
    if threads and "numba" not in sys.modules:  # numba refuses a change once it has started
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))


def _keep_freed_memory() -> None:
    """glibc hands arrays of a few MB back to the system, and then pays a fault for every page of the next."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)

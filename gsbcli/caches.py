"""Give the libraries somewhere to keep their caches, in a container where home cannot be written.

Without one, numba makes `import scanpy` fail, and matplotlib and fontconfig complain at every start.
"""

import atexit
import os
import shutil
import stat
import sys
from contextlib import suppress

_BYTES_NEEDED = 50 * 2**20


def redirect_unwritable_caches() -> None:
    """Call before the libraries are imported. It changes nothing where their usual folders will do."""
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    settings = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    usual = {
        "XDG_CACHE_HOME": [caches],
        "NUMBA_CACHE_DIR": [os.path.join(caches, "numba")],
        "MPLCONFIGDIR": [os.path.join(folder, "matplotlib") for folder in (caches, settings)],
    }
    unwritable = [
        variable
        for variable, folders in usual.items()
        if not all(map(_can_hold_a_cache, [os.environ[variable]] if os.environ.get(variable) else folders))
    ]
    if not unwritable or not (fallback := _private_folder()):
        return
    os.environ.update({variable: os.path.join(fallback, variable.lower()) for variable in unwritable})
    if numba_settings := sys.modules.get("numba.core.config"):
        numba_settings.reload_config()


def _can_hold_a_cache(folder: str) -> bool:
    if folder.startswith("~"):  # this user has no home
        return False
    folder = os.path.abspath(folder)
    while not os.path.lexists(folder) and folder != os.path.dirname(folder):
        folder = os.path.dirname(folder)
    with suppress(OSError):
        if os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK):
            return shutil.disk_usage(folder).free >= _BYTES_NEEDED
    return False


def _private_folder() -> str | None:
    """The same one each time, so that code is compiled once. numba runs what it finds there."""
    import tempfile

    with suppress(OSError, AttributeError):
        folder = os.path.join(tempfile.gettempdir(), f"gsb-cache-{os.getuid()}")
        with suppress(FileExistsError):
            os.mkdir(folder, 0o700)
        found = os.lstat(folder)
        if found.st_uid == os.getuid() and found.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700:
            return folder
    with suppress(OSError):
        folder = tempfile.mkdtemp(prefix="gsb-cache-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return folder
    return None

"""Check paths before the work starts, and write so that a file is either whole or absent."""

import errno
import os
import secrets
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from gsbcli.errors import GsbError, UsageError
from gsbcli.signals import signals_deferred

# Takes a file that is about to be replaced, and the inputs that are known there. It raises to refuse.
Guard = Callable[[Path, list[Path]], None]
_LOCK = ".gsb.lock"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_guard: ContextVar[Guard | None] = ContextVar("guard", default=None)
_waiting: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("waiting", default=None)
_unfinished: list[Path] = []  # temporary files and new folders, of all threads
_renaming = threading.RLock()


def printable(text: str) -> str:
    r"""A file's name need not be UTF-8, but text in a file must be. A stray byte becomes `\xe9`."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def check_input(path: Path, folder_allowed: bool = False) -> None:
    if not path.exists():
        raise UsageError(f"{path} does not exist. Check the path.")
    if path.is_dir() and not folder_allowed:
        raise UsageError(f"{path} is a folder, where a file is needed.")


def check_output(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse an output that could not be written, or that would replace a file that must stay."""
    _check_replaceable(path, [source for source in inputs if source])
    _check_writable(path.resolve().parent if path.is_symlink() else path.parent)


def check_output_folder(path: Path) -> None:
    """The folder itself may be new; the one above it must exist."""
    if path.exists() and not path.is_dir():
        raise UsageError(f"The output {path} is a file. Give a folder.")
    _check_writable(path if path.exists() else path.parent)


@contextmanager
def guarded_by(guard: Guard) -> Iterator[None]:
    """Inside, `guard` too has a say in every `check_output` and `writing`."""
    token = _guard.set(guard)
    try:
        yield
    finally:
        _guard.reset(token)


def _check_replaceable(path: Path, inputs: list[Path]) -> None:
    if not path.exists():
        return
    if path.is_dir():
        raise UsageError(f"The output {path} is a folder. Give a file name.")
    if not path.is_file():
        raise UsageError(f"The output {path} is not a regular file. Give a file name.")
    if any(is_part_of(path, source) for source in inputs):
        raise UsageError(f"The output {path} is also an input. Inputs are never changed: pick another name.")
    if is_read_only(path):
        raise UsageError(f"The output {path} is read-only. Pick another name, or make it writable.")
    if guard := _guard.get():
        guard(path, inputs)


def is_read_only(path: Path) -> bool:
    """By its mode too, since root could write where the owner said no."""
    return not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK))


def is_part_of(path: Path, source: Path) -> bool:
    """Whether the file `path` is the input `source`, by any name, or is read from that folder."""
    if not os.path.isdir(source):
        return os.path.exists(source) and path.samefile(source)
    # Results may sit in an input folder, but never replace the files that a reader takes from it.
    ours = path.suffix in (".h5ad", ".yaml", ".html", ".csv", ".png", ".pdf", ".svg")
    return not ours and source.resolve() in path.resolve().parents


def _check_writable(folder: Path) -> None:
    if not folder.is_dir():
        raise UsageError(f"The output folder {folder} does not exist. Create it first.")
    try:
        if not folder.stat().st_mode & 0o222:  # root could write here, but the owner said no
            raise PermissionError(0, "it is read-only")
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise _write_failure(folder, error) from error
        raise UsageError(f"Cannot write to the output folder {folder}: {error.strerror}.") from error


@contextmanager
def new_folders(*folders: Path) -> Iterator[None]:
    """Make those that are missing, outermost first. A failure removes them again if they are still empty."""
    missing = [folder for folder in folders if not folder.exists()]
    _unfinished.extend(missing)
    try:
        for folder in missing:
            with _explaining_failure(folder):
                folder.mkdir(exist_ok=True)
        yield
    except BaseException:
        _remove(missing)
        raise
    finally:
        _forget(missing)


@contextmanager
def sole_use_of(folder: Path) -> Iterator[None]:
    """Refuse if another process is writing its results there. The system drops the lock however one ends."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    path = folder / _LOCK
    with _explaining_failure(path):
        file = path.open("a")
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file since it was opened.
            in_use = not os.path.samestat(os.fstat(file.fileno()), path.stat())
        except (BlockingIOError, FileNotFoundError):
            in_use = True
        except OSError:  # a file system without locks
            in_use = False
        if in_use:
            raise UsageError(
                f"Another gsb run is using {folder}. Wait for it to end, or give another folder."
            )
        _unfinished.append(path)
        try:
            yield
        finally:
            _remove([path])


@contextmanager
def all_or_none() -> Iterator[None]:
    """Hold back every `writing` inside until all have succeeded."""
    if _waiting.get() is not None:
        yield
        return
    waiting: list[tuple[Path, Path]] = []
    token = _waiting.set(waiting)
    try:
        yield
        with signals_deferred(), _renaming:
            for temporary, path in waiting:
                with _explaining_failure(path):
                    temporary.replace(path)
    finally:
        _waiting.reset(token)
        _remove([temporary for temporary, _ in waiting])


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it once the block has finished."""
    _check_replaceable(path, [])
    target = path.resolve()  # write through a link, not over it
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    with all_or_none():
        waiting = _waiting.get()
        assert waiting is not None
        try:
            _unfinished.append(temporary)
            with _explaining_failure(path):
                yield temporary
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
            with suppress(OSError):  # a private file stays private
                shutil.copymode(target, temporary)
            waiting.append((temporary, target))
        except BaseException:
            _remove([temporary])
            raise


def write_text(text: str, path: Path) -> None:
    with writing(path) as temporary:
        temporary.write_text(printable(text), encoding="utf-8", newline="")


def remove_unfinished() -> None:
    """For a process that is about to end without unwinding. Any thread may call it."""
    with _renaming:
        _remove(list(_unfinished))


def _remove(paths: list[Path]) -> None:
    for path in reversed(paths):
        with suppress(OSError):
            path.rmdir() if path.is_dir() else path.unlink()
    _forget(paths)


def _forget(paths: list[Path]) -> None:
    for path in paths:
        with suppress(ValueError):
            _unfinished.remove(path)


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    """A library may trip over its own half-written file, so the first error of the chain counts."""
    try:
        yield
    except GsbError:
        raise
    except Exception as error:
        cause: BaseException | None = error
        while cause and not (isinstance(cause, OSError) and cause.errno in _NO_ROOM):
            cause = cause.__context__
        if isinstance(found := cause or error, OSError):
            raise _write_failure(path, found) from error
        raise


def _write_failure(path: Path, error: OSError) -> GsbError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    advice = " Free some disk space, or write elsewhere." if error.errno in _NO_ROOM else ""
    return GsbError(f"Could not write {path}: {reason}.\nEarlier files are untouched.{advice}")

"""Check paths before the work starts, and write so that a file is either whole or absent."""

import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from gsbcli.errors import GsbError, UsageError

_waiting: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("waiting", default=None)


def check_input(path: Path, folder_allowed: bool = False) -> None:
    if not path.exists():
        raise UsageError(f"{path} does not exist. Check the path.")
    if path.is_dir() and not folder_allowed:
        raise UsageError(f"{path} is a folder, where a file is needed.")


def check_output(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse an output that could not be written, or that would replace an input."""
    if path.is_dir():
        raise UsageError(f"The output {path} is a folder. Give a file name.")
    if path.exists() and not path.is_file():
        raise UsageError(f"The output {path} is not a regular file. Give a file name.")
    for source in filter(None, inputs):
        if path.exists() and source.exists() and _is_within(path, source):
            raise UsageError(
                f"The output {path} is also an input. Inputs are never changed: pick another name."
            )
    _check_writable(path.parent)


def check_output_folder(path: Path) -> None:
    """The folder itself may be new; the one above it must exist."""
    if path.exists() and not path.is_dir():
        raise UsageError(f"The output {path} is a file. Give a folder.")
    _check_writable(path if path.exists() else path.parent)


def _is_within(path: Path, source: Path) -> bool:
    if not source.is_dir():
        return path.samefile(source)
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
        raise UsageError(f"Cannot write to the output folder {folder}: {error.strerror}.") from error


@contextmanager
def new_folders(*folders: Path) -> Iterator[None]:
    """Make those that are missing, outermost first. A failure removes them again if they are still empty."""
    made = [folder for folder in folders if not folder.exists()]
    try:
        for folder in made:
            folder.mkdir()
        yield
    except BaseException:
        for folder in reversed(made):
            with suppress(OSError):
                folder.rmdir()
        raise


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
        for temporary, path in waiting:
            temporary.replace(path)
    finally:
        _waiting.reset(token)
        for temporary, _ in waiting:
            temporary.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it once the block has finished."""
    target = path.resolve()  # write through a link, not over it
    temporary = target.with_name(f".{target.name[:200]}.{secrets.token_hex(4)}.partial")
    with all_or_none():
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        except BaseException as error:
            with suppress(OSError):
                temporary.unlink()
            if isinstance(error, OSError):
                reason = os.strerror(error.errno) if error.errno else str(error)
                raise GsbError(
                    f"Could not write {path}: {reason}.\n"
                    "Earlier files are untouched. Free some disk space, or write elsewhere."
                ) from error
            raise
        waiting = _waiting.get()
        assert waiting is not None
        waiting.append((temporary, target))


def write_text(text: str, path: Path) -> None:
    with writing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")

"""What every command shares: flags that set config keys, `-` as the input, and how it ends."""

import ctypes
import gc
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from gsbcli.errors import GsbError, UsageError
from gsbcli.log import visible
from gsbcli.messages import KNOWN_FLAGS, flag_of, for_command_line

if TYPE_CHECKING:
    from gsbcli.config.schema import Config as Config
else:
    Config = Any  # loading pydantic would slow `gsb --help`

Function = TypeVar("Function", bound=Callable[..., Any])
REGISTERED: dict[str, Callable[..., None]] = {}
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
OutputFolder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")]
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


@dataclass(frozen=True)
class Flag:
    """A flag that overrides the dotted config `key`. `parse` turns what was typed into the key's value."""

    name: str
    key: str
    kind: Any
    help: str
    metavar: str | None = None
    parse: Callable[[Any], Any] | None = None

    @property
    def parameter(self) -> str:
        return "flag_" + self.key.replace(".", "_")


def commas(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def all_commas(texts: list[str]) -> list[str]:
    return [part for text in texts for part in commas(text)]


def label_lists(texts: list[str]) -> list[str]:
    """A comma before a space may be part of a label. `labels_named` settles that, given the labels."""
    return [part.strip() for text in texts for part in re.split(r",(?!\s)", text)]


def pairs(texts: list[str]) -> dict[str, str]:
    """Repeated NAME=VALUE flags as a mapping."""
    split = [text.rpartition("=") for text in texts]
    for text, (name, _, _) in zip(texts, split, strict=True):
        if not name:
            raise UsageError(f"Expected NAME=VALUE, but found {text!r}.")
    mapping = {name.strip(): value.strip() for name, _, value in split}
    if twice := [name for name, _, value in split if mapping[name.strip()] != value.strip()]:
        raise UsageError(f"{twice[0]!r} is given two different values.")
    return mapping


_EVERYWHERE = (
    Flag("--seed", "seed", int, "Seed of all random numbers.  [default: 0]"),
    Flag("--threads", "threads", int, "CPU threads.  [default: all]"),
    Flag("--device", "device", str, "Where networks run.  [default: auto]", "auto|cpu|cuda[:N]|mps"),
    Flag("--quiet", "quiet", bool, "Show only warnings and errors."),
)


def command(*flags: Flag) -> Callable[[Function], Function]:
    """Register a function as a command with its `flags` and the shared ones. What it returns is printed.

    It receives them merged into `config`, and the config's path as `config_file` if it asks.
    The function itself stays as it is, so that `run` can call it.
    """
    every = (*flags, *_EVERYWHERE)

    def decorate(function: Function) -> Function:
        own = inspect.signature(function).parameters

        def run(config_file: Path | None, debug: bool, **arguments: Any) -> None:
            with _explained(debug):
                _allow_any_file_name()
                typed = [(flag, arguments.pop(flag.parameter)) for flag in every]
                paths = (name for name in own if isinstance(arguments.get(name), Path | list))
                if (first := next(paths, "output")) != "output":
                    arguments[first] = _from_pipe(arguments[first])
                if "config_file" in own:
                    arguments["config_file"] = config_file
                _call(function, arguments, config_file, typed)

        run.__signature__ = _signature(own, every)  # type: ignore[attr-defined]
        run.__doc__, run.__name__, run.__annotations__ = function.__doc__, function.__name__, {}
        REGISTERED[function.__name__] = run
        KNOWN_FLAGS.update([*(flag.name for flag in every), *map(flag_of, own)])
        return function

    return decorate


def _call(
    function: Callable[..., Any], arguments: dict[str, Any], file: Path | None, typed: list[tuple[Flag, Any]]
) -> None:
    from gsbcli.config.loading import load_config
    from gsbcli.config.section import warning_of_unread
    from gsbcli.files import check_output

    given = [(flag, value) for flag, value in typed if value is not None and value != []]
    overrides = {flag.key: flag.parse(value) if flag.parse else value for flag, value in given}
    config = load_config(file, overrides, names := {flag.key: flag.name for flag, _ in given})
    configure_process(config.threads)
    from gsbcli.api.session import running
    from gsbcli.cli.console import showing_messages
    from gsbcli.io.artifacts.inputs import protecting

    output = arguments.get("output")
    inputs = _paths_among(value for name, value in arguments.items() if name != "output")
    with showing_messages(), running(config), protecting(inputs), warning_of_unread(config, names):
        if output and output.is_file():
            check_output(output, [file, *config.named_files()])
        result = function(config=config, **arguments)
    _print_result(result)


def _paths_among(values: Iterable[Any]) -> Iterator[Path]:
    for value in values:
        if isinstance(value, list):
            yield from _paths_among(value)
        elif isinstance(value, Path):
            yield value


def _allow_any_file_name() -> None:
    """A name that is not UTF-8 passes through a pipe as the bytes that it is."""
    for stream in (sys.stdin, sys.stdout):
        with suppress(AttributeError, OSError, ValueError):  # closed, or replaced by something else
            stream.reconfigure(errors="surrogateescape")  # type: ignore[union-attr]


def _print_result(result: object) -> None:
    try:
        print(result, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it exits
        raise GsbError(f"Could not write to standard output: {error.strerror}.") from error


def _signature(own: Any, flags: tuple[Flag, ...]) -> inspect.Signature:
    def option(name: str, kind: Any, default: Any, *names: str, **text: Any) -> inspect.Parameter:
        annotation = Annotated[kind, typer.Option(*names, show_default=False, **text)]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)

    return inspect.Signature(
        [parameter for name, parameter in own.items() if name not in ("config", "config_file")]
        + [option(f.parameter, f.kind | None, None, f.name, help=f.help, metavar=f.metavar) for f in flags]
        + [
            option("config_file", Path | None, None, "--config", metavar="FILE", help="YAML settings."),
            option("debug", bool, False, "--debug", help="Show a traceback on failure."),
        ]
    )


def _from_pipe(argument: Any) -> Any:
    """Replace `-` with the path on standard input. This waits for the step before to finish."""
    if isinstance(argument, list):
        return [_from_pipe(item) for item in argument]
    if argument != Path("-"):
        return argument
    line = sys.stdin.readline(10_000).rstrip("\r\n")
    if not line:
        raise GsbError("No path arrived on standard input. The step before this one probably failed.")
    return Path(line)


@contextmanager
def _explained(debug: bool) -> Iterator[None]:
    from gsbcli.cli.interruption import INTERRUPTED, interruptible

    try:
        with interruptible():
            yield
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            raise
        message = INTERRUPTED if isinstance(error, KeyboardInterrupt) else for_command_line(_message(error))
        print(f"Error: {visible(message)}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        raise typer.Exit(error.exit_code if isinstance(error, GsbError) else 1) from None


def _message(error: BaseException) -> str:
    if isinstance(error, GsbError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"Out of memory. {error}"
    return f"Unexpected {type(error).__name__}: {error}\nRun again with --debug to see where."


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

"""The `gsb` command."""

import gc
import importlib
import pkgutil
from typing import Annotated

import typer

from gsbcli.cli import commands, run  # noqa: F401  (importing a command registers it)
from gsbcli.cli.command import REGISTERED
from gsbcli.version import __version__

for _module in pkgutil.iter_modules(commands.__path__):
    importlib.import_module(f"{commands.__name__}.{_module.name}")
# The order of the help page. Every command in cli/commands is found, listed here or not.
_ORDER = (
    *("run", "demo", "simulate", "preprocess", "moments", "prior", "fit", "predict", "evaluate", "annotate"),
    *(
        "validate",
        "lineage",
        "fates",
        "trace",
        "commitment",
        "drivers",
        "trends",
        "perturb",
        "compare",
        "generate",
        "export",
        "report",
        "plot",
        "info",
    ),
)
COMMANDS = sorted(REGISTERED, key=lambda name: _ORDER.index(name) if name in _ORDER else len(_ORDER))

# Plain help: drawing it with rich would take most of the start-up time.
app = typer.Typer(
    rich_markup_mode=None,
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _name in COMMANDS:
    app.command(_name)(REGISTERED[_name])


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gsb {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Trajectories and fates from single-cell time courses. Try `gsb demo -o demo`."""


def main() -> None:
    try:
        app(prog_name="gsb")
    finally:
        gc.freeze()  # spares the exit a walk over every object that the libraries made

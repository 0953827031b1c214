"""Check and write a figure that a command saves beside its output."""

from collections.abc import Callable, Iterable
from pathlib import Path

from matplotlib.figure import Figure

from gsbcli.errors import UsageError
from gsbcli.files import check_output, writing
from gsbcli.pl.style import styled


def check_plot(plot: Path, output: Path, inputs: Iterable[Path | None]) -> None:
    if plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise UsageError(f"`plot=` must end in .png, .pdf or .svg, but is {plot}.")
    if plot.resolve() == output.resolve():
        raise UsageError(f"`plot=` and `output=` are both {plot}. Give each its own name.")
    check_output(plot, inputs)


def write_plot(draw: Callable[[], Figure], path: Path) -> None:
    with styled(), writing(path) as temporary:
        draw().savefig(temporary, format=path.suffix[1:].lower(), dpi=200)

"""Check and write the file of a figure."""

from collections.abc import Callable, Iterable
from pathlib import Path

from matplotlib.animation import Animation, PillowWriter
from matplotlib.figure import Figure

from gsbcli.errors import UsageError
from gsbcli.files import check_output, writing
from gsbcli.io.artifacts.kinds import SIGNATURE
from gsbcli.pl.style import styled

FORMATS = (".png", ".pdf", ".svg")
_FRAMES_A_SECOND = 11


def check_plot(plot: Path, output: Path, inputs: Iterable[Path | None]) -> None:
    """For a figure that a command saves beside its output."""
    if plot.suffix.lower() not in FORMATS:
        raise UsageError(f"A figure's name must end in .png, .pdf or .svg, but is {plot}.")
    if plot.resolve() == output.resolve():
        raise UsageError(f"The figure and the output are both {plot}. Give each its own name.")
    check_output(plot, inputs)


def write_plot(draw: Callable[[], Figure | Animation], path: Path, dpi: int | None = None) -> None:
    with styled():
        drawn = draw()
        with writing(path) as temporary:
            if isinstance(drawn, Figure):
                kind = path.suffix[1:].lower()
                stamp = {"Software" if kind == "png" else "Creator": SIGNATURE}
                drawn.savefig(temporary, format=kind, dpi=dpi or 300, metadata=stamp)
            else:
                drawn.save(temporary, writer=_GifWriter(_FRAMES_A_SECOND), dpi=dpi or 100)


class _GifWriter(PillowWriter):
    """The temporary name does not tell the format."""

    def finish(self) -> None:
        first, *rest = self._frames  # type: ignore[attr-defined]
        first.save(
            self.outfile,
            "GIF",
            save_all=True,
            append_images=rest,
            duration=1000 // self.fps,
            loop=0,
            comment=SIGNATURE,
        )

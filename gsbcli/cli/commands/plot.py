import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from gsbcli.cli.command import Config, Output, all_commas, command
from gsbcli.cli.commands.trends import BY, measure_trends, measured_file
from gsbcli.cli.flags.inputs import CONDITION_KEY, LABEL_KEY, REPLICATE_KEY, SHARED_START, TIME_FLAGS
from gsbcli.cli.flags.model import BASIS, Data
from gsbcli.errors import UsageError, near_match

# Each kind of figure, and the results of a folder that it can be drawn from, the best first.
_DRAWN_FROM = {
    "lineage": ("lineage",),
    "fates": ("fates",),
    "fates-by-label": ("fates",),
    "trace": ("trace",),
    "flow": ("model",),
    "paths": ("prediction", "model"),
    "populations": ("prediction", "model", "cells"),
    "animation": ("model", "prediction"),
    "transitions": ("fates",),
    "composition": ("prediction", "model", "cells"),
    "drivers": ("drivers",),
    "trends": ("trends", "drivers"),
    "cascade": ("drivers",),
    "conditions": ("model", "cells"),
    "comparison": ("comparison",),
    "validation": ("validation", "metrics"),
}
_FATE = (
    "Draw only this fate; repeat for more. For `fates`, its probability, and `all` takes the 12 likeliest."
)


@command(BASIS, BY, *TIME_FLAGS, LABEL_KEY, CONDITION_KEY, REPLICATE_KEY, SHARED_START)
def plot(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=f"One of: {', '.join(_DRAWN_FROM)}.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A result, or a folder from `gsb run`.")],
    output: Output,
    config: Config,
    data: Data = None,
    condition: Annotated[
        str | None, typer.Option(metavar="NAME", help="Draw one condition.  [default: all]")
    ] = None,
    fate: Annotated[list[str] | None, typer.Option(metavar="LABEL", help=_FATE)] = None,
    genes: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="For `trends` and `cascade`.  [default: the top drivers]"),
    ] = None,
    start_label: Annotated[
        str | None, typer.Option(metavar="LABEL", help="For `comparison`.  [default: all]")
    ] = None,
    dpi: Annotated[
        int | None, typer.Option(min=20, max=1200, help="Dots an inch.  [default: 300; 100 for .gif]")
    ] = None,
) -> Path:
    """One figure, as .png, .pdf or .svg; the animation as .gif."""
    from gsbcli import pl
    from gsbcli.files import check_output
    from gsbcli.pl.plot_files import FORMATS, write_plot

    if (kind := kind.replace("_", "-")) not in _DRAWN_FROM:
        raise UsageError(
            f"There is no figure {kind!r}.{near_match(kind, _DRAWN_FROM)} "
            f"The kinds are: {', '.join(_DRAWN_FROM)}."
        )
    formats = (".gif",) if kind == "animation" else FORMATS
    if output.suffix.lower() not in formats:
        raise UsageError(
            f"The output of `gsb plot {kind}` must end in {' or '.join(formats)}, but is {output}."
        )
    named = all_commas(genes or [])
    source: Any = _in_folder(file, kind, bool(named)) if file.is_dir() else file
    check_output(output, [source, data])
    if kind == "trends" and source.suffix == ".h5ad":
        source, data, named = *_measured(source, data, named, config, output), []

    draw = getattr(pl, kind.replace("-", "_"))
    takes = inspect.signature(draw).parameters
    given: dict[str, Any] = {"data": data, "condition": condition, "start_label": start_label}
    given |= {
        "fate": fate[0] if fate and len(fate) == 1 else fate or None,
        "genes": named or None,
    }
    given = {name: value for name, value in given.items() if value is not None}
    if unused := [name for name in given if name not in takes]:
        raise UsageError(f"`{unused[0]}=` does not apply to `gsb plot {kind}`.")
    given |= {
        name: value
        for name, value in (("basis", config.report.basis), ("seed", config.seed))
        if name in takes
    }
    write_plot(lambda: draw(source, **given), output, dpi)
    return output


def _measured(
    file: Path, data: Path | None, genes: list[str], config: Config, output: Path
) -> tuple[Any, Path]:
    """The trends of the genes, and the cells that they were measured in."""
    from gsbcli.config.loading import load_config
    from gsbcli.files import check_input, check_output

    check_input(file)
    if not (genes or config.trends.genes or config.trends.gene_list):
        raise UsageError("Name the genes to draw with --genes.")
    check_output(output, [cells := data or measured_file(file)])
    return measure_trends(file, load_config(config, {"trends.genes": genes or None}), data), cells


def _in_folder(folder: Path, kind: str, has_genes: bool) -> Path:
    from gsbcli.io.artifacts.folder import read_folder
    from gsbcli.log import warn

    found = read_folder(folder)
    for line in found.mismatches:
        warn(line)
    # The tables have only some genes, so those that are named are measured afresh.
    is_measured = (
        kind == "trends" and "cells" in found.results and (has_genes or "drivers" not in found.results)
    )
    for needed in ("fates", "cells") if is_measured else _DRAWN_FROM[kind]:
        if needed in found.results:
            return found.results[needed].path
    raise UsageError(
        f"`gsb plot {kind}` needs a {' or '.join(_DRAWN_FROM[kind])} file, and {folder} has none."
    )

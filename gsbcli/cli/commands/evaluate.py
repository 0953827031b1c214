from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import command
from gsbcli.cli.flags.inputs import CONDITION_KEY
from gsbcli.cli.flags.model import CELLS_FLAGS, CONDITION, EVALUATE_FLAGS, Data
from gsbcli.errors import UsageError

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(*EVALUATE_FLAGS, *CELLS_FLAGS, CONDITION_KEY, CONDITION)
def evaluate(
    prediction: Annotated[
        Path, typer.Argument(metavar="PREDICTION", help="From `gsb predict` or `gsb generate`.")
    ],
    config: "Config",
    data: Data = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write.  [default: print]")
    ] = None,
) -> Path | str:
    """Compare a prediction with the observed cells, beside controls."""
    from gsbcli.analysis.evaluation.metrics import KINDS
    from gsbcli.cli.summaries import arms_in, show_arms, show_times
    from gsbcli.data import keys
    from gsbcli.files import check_output
    from gsbcli.io.artifacts.h5ad import details_of, read_h5ad
    from gsbcli.io.artifacts.provenance import find_source_cells, find_source_model, has_changed
    from gsbcli.io.artifacts.text_files import artifact_text, write_artifact

    predicted = read_h5ad(prediction, KINDS, expression=False)
    details = details_of(predicted)
    for source in filter(
        None, [data] if data else [find_source_cells(prediction), find_source_model(prediction)]
    ):
        observed = read_h5ad(source, expression=details.use_rep == keys.EXPRESSION, layers=False)
        if data or not has_changed(details, observed):
            data = source
            break
    if data is None:
        raise UsageError(
            f"The cells behind {prediction} are not recorded, or have moved or changed. Give --data."
        )
    if output:
        check_output(output, [prediction, data])
    metrics = gsbcli.evaluate(predicted, observed, config=config)
    show_arms(arms_in(metrics), lambda arm: show_times(arm["times"]))
    if output is None:
        return artifact_text(metrics, [prediction, data]).rstrip()
    write_artifact(metrics, output, [prediction, data])
    return output

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import command
from gsbcli.cli.model_flags import CELLS_FLAGS, EVALUATE_FLAGS, Data
from gsbcli.errors import UsageError

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(*EVALUATE_FLAGS, *CELLS_FLAGS)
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
    from gsbcli import api
    from gsbcli.analysis.evaluation import KINDS
    from gsbcli.io import keys
    from gsbcli.io.files import check_output
    from gsbcli.io.h5ad import details_of, read_h5ad
    from gsbcli.io.provenance import cells_behind, has_changed, model_behind
    from gsbcli.io.yaml_artifacts import artifact_text, write_artifact

    predicted = read_h5ad(prediction, KINDS, expression=False)
    made = details_of(predicted)
    for source in filter(None, [data] if data else [cells_behind(prediction), model_behind(prediction)]):
        observed = read_h5ad(source, expression=made["use_rep"] == keys.EXPRESSION, layers=False)
        if data or not has_changed(made, observed):
            data = source
            break
    if data is None:
        raise UsageError(
            f"The cells behind {prediction} are not recorded, or have moved or changed. Give --data."
        )
    if output:
        check_output(output, [prediction, data])
    metrics = api.evaluate(predicted, observed, config=config)
    if output is None:
        return artifact_text(metrics, [prediction, data]).rstrip()
    write_artifact(metrics, output, [prediction, data])
    return output

"""How far predictions and fates can be trusted."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, command, commas
from gsbcli.cli.flags.inputs import CONDITION_KEY
from gsbcli.cli.flags.model import (
    ARM_FLAGS,
    CELLS_FLAGS,
    CONDITION,
    EVALUATE_FLAGS,
    LINEAGE,
    METHOD,
    MOMENTS_FLAGS,
    PRIOR_FLAGS,
    PROPORTIONS,
    TERMINAL,
    TRAINER_FLAGS,
    Cells,
    Data,
)
from gsbcli.errors import UsageError

CLONE_KEY = Flag(
    "--clone-key", "validate.clone_key", str, "Clone barcodes: an obs column or an obsm matrix.", "KEY"
)


@command(*EVALUATE_FLAGS, *CELLS_FLAGS, CONDITION_KEY, CONDITION)
def evaluate(
    prediction: Annotated[
        Path, typer.Argument(metavar="PREDICTION", help="From `gsb predict` or `gsb generate`.")
    ],
    config: Config,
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


@command(
    Flag("--seeds", "validate.seeds", int, "How many seeds, counting up from --seed.  [default: 3]", "N"),
    Flag(
        "--noises",
        "validate.noises",
        str,
        "Noise levels to compare.  [with clones: 0.1 to 10]",
        "X,X,...",
        commas,
    ),
    Flag(
        "--times", "validate.times", str, "Times to leave out.  [default: each inner one]", "T,T,...", commas
    ),
    CLONE_KEY,
    METHOD,
    TERMINAL,
    LINEAGE,
    PROPORTIONS,
    *PRIOR_FLAGS,
    *TRAINER_FLAGS,
    *EVALUATE_FLAGS,
    *CELLS_FLAGS,
    *ARM_FLAGS,
    *MOMENTS_FLAGS,
)
def validate(cells: Cells, output: Output, config: Config) -> Path:
    """How far to trust a model: leave out each inner time, and score fates against clones."""
    from gsbcli.cli.summaries import arms_in, show_arms, show_clones, show_validation
    from gsbcli.files import check_output
    from gsbcli.io.cells import read_cells

    check_output(output, [cells])
    result = gsbcli.validate(read_cells(cells, config.data, bool(config.growth.gene_sets)), config=config)

    def show(arm: dict[str, Any]) -> None:
        show_validation(arm)
        if "clones" in arm:
            show_clones(arm["clones"])

    show_arms(arms_in(result), show)
    gsbcli.save(result, output, inputs=[cells])
    return output

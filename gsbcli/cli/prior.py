from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gsbcli.cli.command import Output, command
from gsbcli.cli.model_flags import PRIOR_FLAGS

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(*PRIOR_FLAGS)
def prior(
    moments: Annotated[Path, typer.Argument(metavar="MOMENTS", help="From `gsb moments`.")],
    output: Output,
    config: "Config",
) -> Path:
    """The closed-form Gaussian bridge of each interval."""
    from gsbcli import console
    from gsbcli.config.loading import load_config
    from gsbcli.io import keys
    from gsbcli.io.files import check_output
    from gsbcli.io.yaml_artifacts import read_artifact, write_artifact
    from gsbcli.model.moments import read_snapshots
    from gsbcli.model.prior import make_prior

    check_output(output, [moments])
    stored = read_artifact(moments, ("moments",))
    made_with = load_config({"moments": stored[keys.RECORD].get("settings", {}).get("moments") or {}})
    content = make_prior(
        read_snapshots(stored, str(moments)), config.model_copy(update={"moments": made_with.moments})
    )
    shown = ("start", "end", "noise", "sigma_star_squared", "bures_wasserstein_distance")
    console.table(
        f"Gaussian bridges under the {config.reference.name} reference:",
        [key.replace("_", " ") for key in shown],
        [[interval[key] for key in shown] for interval in content["intervals"]],
    )
    write_artifact(content, output, [moments])
    return output

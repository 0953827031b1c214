from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gsbcli
from gsbcli.cli.command import Output, command
from gsbcli.cli.flags.model import PRIOR_FLAGS

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(*PRIOR_FLAGS)
def prior(
    moments: Annotated[Path, typer.Argument(metavar="MOMENTS", help="From `gsb moments`.")],
    output: Output,
    config: "Config",
) -> Path:
    """The closed-form Gaussian bridge of each interval."""
    from gsbcli.cli.summaries import arms_in, show_arms, show_prior
    from gsbcli.files import check_output

    check_output(output, [moments])
    content = gsbcli.prior(moments, config=config)
    show_arms(arms_in(content), show_prior)
    gsbcli.save(content, output, inputs=[moments])
    return output

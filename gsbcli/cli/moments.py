from pathlib import Path
from typing import TYPE_CHECKING

from gsbcli.cli.command import Output, command
from gsbcli.cli.model_flags import CELLS_FLAGS, HOLD_OUT, MOMENTS_FLAGS, Cells

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(*CELLS_FLAGS, HOLD_OUT, *MOMENTS_FLAGS)
def moments(cells: Cells, output: Output, config: "Config") -> Path:
    """Each snapshot's mean and covariance, and how near to Gaussian it is."""
    from gsbcli.analysis.normality import make_moments
    from gsbcli.io.cells import read_cells
    from gsbcli.io.files import check_output
    from gsbcli.io.yaml_artifacts import write_artifact
    from gsbcli.training.fitting import observed_course, training_course

    check_output(output, [cells])
    course = training_course(observed_course(read_cells(cells, config), config), config)
    write_artifact(make_moments(course, config), output, [cells])
    return output

"""Flags for experiments with several arms."""

from gsbcli.cli.command import Flag
from gsbcli.cli.flags.inputs import CONDITION_KEY, REPLICATE_KEY, SHARED_START

CONDITION = Flag("--condition", "data.condition", str, "Work on this arm alone.  [default: all]", "NAME")
BASELINE = Flag(
    "--baseline", "compare.baseline", str, "The arm to compare with.  [default: the control]", "NAME"
)
ARM_FLAGS = (CONDITION_KEY, REPLICATE_KEY, SHARED_START, CONDITION)

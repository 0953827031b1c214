"""Flags for experiments with several arms."""

from gsbcli.cli.command import Flag
from gsbcli.cli.flags.inputs import CONDITION_KEY, REPLICATE_KEY

CONDITION = Flag("--condition", "data.condition", str, "Work on this arm alone.  [default: all]", "NAME")
SHARED_START = Flag("--shared-start", "data.shared_start", bool, "Every arm starts from the first snapshot.")
BASELINE = Flag(
    "--baseline", "compare.baseline", str, "The arm to compare with.  [default: the control]", "NAME"
)
ARM_FLAGS = (CONDITION_KEY, REPLICATE_KEY, SHARED_START, CONDITION)

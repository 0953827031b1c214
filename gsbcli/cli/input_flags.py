"""Flags for reading cells and their times."""

from gsbcli.cli.command import Flag, pairs

LABEL_KEY = Flag("--label-key", "data.label_key", str, "The obs column with cell labels.", "COL")
TIME_FLAGS = (
    Flag("--time-key", "data.time_key", str, "The obs column with each cell's time.", "COL"),
    Flag("--map-time", "data.time_map", list[str], "Read a time label as a number.", "LABEL=T", pairs),
    Flag("--drop-time", "data.drop_times", list[str], "Leave out the cells with this time label.", "LABEL"),
)
# All that `preprocess` and `run` take.
PREPROCESS_FLAGS = (*TIME_FLAGS, LABEL_KEY)

"""Sizes past which gsb refuses at once, before memory is taken. Each is well above real use."""

CONFIG_BYTES = 1_000_000
YAML_ARTIFACT_BYTES = 200_000_000
YAML_ARTIFACT_VALUES = 8_000_000
YAML_DEPTH = 20
YAML_ALIASES = 100
# Values in a config once its aliases are expanded.
CONFIG_VALUES = 200_000
YAML_DIMENSIONS = 500
PREDICTION_ROWS = 20_000_000
# Rows times columns, over coordinates and decoded genes.
PREDICTION_VALUES = 2_000_000_000
SIMULATED_PATHS = 1_000_000_000
TIME_POINTS = 5_000
# Labels of one column. Atlases of whole embryos name a few hundred cell types.
LABELS = 1_000
# An input may unpack to this many bytes, and this many times its own size besides. Counts pack 5 to 100-fold.
UNPACKED_BYTES = 32_000_000
UNPACKED_RATIO = 500
# HDF5 and zarr hold dense matrices of mostly zeros, which pack better.
UNPACKED_ARRAYS_FACTOR = 8
LINE_CHARACTERS = 100_000_000
TABLE_COLUMNS = 5_000_000
WORKBOOK_ROWS = 2**20  # Excel's own

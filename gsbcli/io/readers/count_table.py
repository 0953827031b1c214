"""Read a text table of expression, or of ready coordinates."""

import re
from collections.abc import Collection
from pathlib import Path

import anndata as ad
import numpy as np

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError, listing
from gsbcli.io.readers import orientation
from gsbcli.io.readers.grid import Grid, read_grid
from gsbcli.io.readers.table import open_table
from gsbcli.log import logger


def read_count_table(path: Path, settings: DataSettings, known_cells: Collection[str]) -> ad.AnnData:
    grid = read_grid(open_table(path, settings.encoding), settings)
    rows, columns = list(grid.rows.index), list(grid.columns.index)
    cell_keys = {settings.time_key, settings.label_key}
    rows_are_cells = bool(cell_keys & set(grid.rows.columns))
    if settings.content == "coordinates" or (
        settings.content == "auto"
        and not settings.genes_in
        and (
            rows_are_cells or grid.corner is None or orientation.named_axes(columns) or rows[0] in known_cells
        )
        and orientation.are_coordinates(path, columns, grid.values.data)
    ):
        return _as_coordinates(grid, path, settings)
    if settings.genes_in:
        transposed = settings.genes_in == "rows"
    elif rows_are_cells or len(grid.columns.columns):
        transposed = not rows_are_cells
    else:
        transposed = orientation.genes_in_rows(path, grid.corner or "", rows, columns, known_cells)
    obs, var = (grid.columns, grid.rows) if transposed else (grid.rows, grid.columns)
    aside = f" Kept aside, as annotation: {listing(grid.rows.columns)}." if len(grid.rows.columns) else ""
    logger.info(f"{path} has {len(var):,} genes in {'rows' if transposed else 'columns'}.{aside}")
    values = grid.values.astype(np.float32)
    return ad.AnnData(values.T.tocsr() if transposed else values, obs, var)


def _as_coordinates(grid: Grid, path: Path, settings: DataSettings) -> ad.AnnData:
    columns = list(grid.columns.index)
    axes = orientation.named_axes(columns) if settings.content == "auto" else []
    kinds = {re.sub(r"[\W\d_]", "", columns[at]).lower() for at in axes} - set("xyz")
    if len(kinds) > 1:
        raise UsageError(
            f"{path} seems to hold several embeddings ({listing(sorted(kinds))}). Keep the columns of one, "
            "or use them all with `content='coordinates'`."
        )
    axes = axes or list(range(len(columns)))
    values = grid.values.toarray()
    obs = grid.rows.assign(**{name: values[:, at] for at, name in enumerate(columns) if at not in axes})
    logger.info(f"{path} is read as coordinates: {listing([columns[at] for at in axes], 6)}.")
    return ad.AnnData(obs=obs, obsm={keys.PCA: values[:, axes]})

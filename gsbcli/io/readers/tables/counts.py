"""Read a table of expression, or of ready coordinates."""

import re
from collections.abc import Collection
from pathlib import Path

import anndata as ad
import numpy as np

from gsbcli.config.inputs import DataSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.readers.cytometry import FLOW, technique_of
from gsbcli.io.readers.features import EVERY_FEATURE
from gsbcli.io.readers.tables import orientation
from gsbcli.io.readers.tables.annotation import counts_up, is_annotation, set_annotation_aside
from gsbcli.io.readers.tables.columns import cell_columns
from gsbcli.io.readers.tables.grid import Grid, read_grid
from gsbcli.io.readers.tables.numbers import is_number
from gsbcli.io.readers.tables.table import TableFile, open_tables
from gsbcli.log import note_choice, warn


def read_count_table(path: Path, settings: DataSettings, known_cells: Collection[str]) -> ad.AnnData:
    tables = open_tables(path, settings)
    grid = read_grid(tables[0], settings) if len(tables) == 1 else _pick_sheet(tables, settings)
    adata = from_grid(grid, path, settings, known_cells)
    if settings.layer and settings.layer in [table.sheet for table in tables] and adata.n_vars:
        adata.layers[settings.layer] = adata.X
    return adata


def _pick_sheet(tables: list[TableFile], settings: DataSettings) -> Grid:
    """The one that `layer=` names, or else the one that is much the largest."""
    path, by_name = tables[0].path, {table.sheet: table for table in tables}
    if settings.layer is not None:
        if settings.layer not in by_name:
            raise UsageError(
                f"{path} has no sheet {settings.layer!r} (`layer=`).{near_match(settings.layer, by_name)} "
                f"It has: {listing(by_name)}."
            )
        return read_grid(by_name[settings.layer], settings)
    sizes = {
        name: sum(is_number(field) for _, row in table.lines() for field in row)
        for name, table in by_name.items()
    }
    large = [name for name, size in sizes.items() if size >= max(sizes.values()) / 5]
    if len(large) > 1:
        raise UsageError(
            f"Several sheets of {path} may hold the counts: {listing(large)}. Pick one with `layer=`, "
            "or save each as an input of its own."
        )
    note_choice(f"The counts of {path} are read from its sheet {large[0]!r}.")
    return read_grid(by_name[large[0]], settings)


def from_grid(
    grid: Grid,
    path: Path,
    settings: DataSettings,
    known_cells: Collection[str],
    usually_genes_in_rows: bool = False,
) -> ad.AnnData:
    rows, columns = list(grid.rows.index), list(grid.columns.index)
    cell_keys = set(cell_columns(settings))
    rows_are_cells = bool(cell_keys & set(grid.rows.columns))
    cytometer = FLOW if settings.cofactor else technique_of(columns, grid.rows.columns)
    if settings.content == "coordinates" or (
        settings.content == "auto"
        and not cytometer
        and not settings.genes_in
        and (
            rows_are_cells or grid.corner is None or orientation.named_axes(columns) or rows[0] in known_cells
        )
        and orientation.are_coordinates(path, columns, grid.values.data)
    ):
        return _as_coordinates(grid, path, settings)
    if settings.genes_in:
        transposed = settings.genes_in == "rows"
    elif rows_are_cells or cell_keys & set(grid.columns.columns):
        transposed = not rows_are_cells
    elif cytometer:
        transposed = False
    else:
        transposed = orientation.genes_in_rows(
            path, grid.corner or "", rows, columns, known_cells, usually_genes_in_rows
        )
    if transposed and grid.corner is None:
        warn(f"No column of {path} names its genes, so they are numbered.")
    obs, var = (grid.columns, grid.rows) if transposed else (grid.rows, grid.columns)
    adata = ad.AnnData((grid.values.T if transposed else grid.values).tocsr(), obs, var)
    cytometer = FLOW if settings.cofactor else technique_of(adata.var_names, adata.obs.columns)
    adata = set_annotation_aside(adata, str(path), by_values=settings.assay != EVERY_FEATURE)
    if cytometer:
        adata.uns[keys.CYTOMETER] = cytometer
    adata.X = adata.X.astype(np.float32, copy=False)
    annotation = [*adata.obs.columns, *adata.var.columns]
    aside = f" Kept aside, as annotation: {listing(annotation)}." if annotation else ""
    note_choice(f"{path} has {adata.n_vars:,} genes in {'rows' if transposed else 'columns'}.{aside}")
    return adata


def _as_coordinates(grid: Grid, path: Path, settings: DataSettings) -> ad.AnnData:
    columns = list(grid.columns.index)
    axes = orientation.named_axes(columns) if settings.content == "auto" else []
    kinds = {re.sub(r"[\W\d_]", "", columns[at]).lower() for at in axes} - set("xyz")
    if len(kinds) > 1:
        raise UsageError(
            f"{path} seems to hold several embeddings ({listing(sorted(kinds))}). Keep the columns of one, "
            "or use them all with `content='coordinates'`."
        )
    are_cells = np.array([not is_annotation(name) for name in grid.rows.index])
    if not are_cells.all():
        warn(f"The rows {listing(grid.rows.index[~are_cells])} of {path} are not cells, and are left out.")
    values = grid.values.toarray()[are_cells]
    axes = axes or [
        at for at, name in enumerate(columns) if not (is_annotation(name) or counts_up(values[:, at]))
    ]
    obs = grid.rows[are_cells].assign(
        **{name: values[:, at] for at, name in enumerate(columns) if at not in axes}
    )
    note_choice(f"{path} is read as coordinates: {listing([columns[at] for at in axes], 6)}.")
    names = np.array(columns, object)[axes]
    return ad.AnnData(obs=obs, obsm={keys.PCA: values[:, axes]}, uns={keys.AXES: names})

"""Open the first argument of a command that takes a model or cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from anndata import AnnData

from gsbcli.config.schema import Config
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.h5ad import read_h5ad
from gsbcli.io.artifacts.kinds import read_record
from gsbcli.io.artifacts.provenance import find_source_cells
from gsbcli.io.cells import read_cells


def read_model_or_cells(path: Path, config: Config) -> AnnData:
    if read_record(path).get("kind") in (None, "cells", "simulation"):
        return read_cells(path, config.data, expression=bool(config.growth.gene_sets))
    return read_h5ad(path, ("model",))


def source_cells(path: Path) -> Path | None:
    """The file that a model was fitted on, or `path` itself if it holds cells."""
    return find_source_cells(path) if read_record(path).get("kind") == "model" else path


@contextmanager
def open_for_fitting(path: Path, config: Config) -> Iterator[AnnData]:
    """The genes stay on disk, and are opened only if a PCA of the user's own is to be traced back to them."""
    cells = read_cells(path, config.data, expression=bool(config.growth.gene_sets))
    if keys.LOADINGS not in cells.varm or config.growth.gene_sets:
        yield cells
        return
    from gsbcli.analysis.genes.expression import open_cells

    with open_cells(path, config.data) as with_genes:
        yield with_genes


def cells_behind(result: Path) -> Path:
    if (cells := find_source_cells(result)) is None:
        raise UsageError(
            f"This needs the genes of the cells behind {result}, which have moved or changed. Give --data."
        )
    return cells

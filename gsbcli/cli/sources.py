"""Open the first argument of a command that takes a model or cells."""

from pathlib import Path

from anndata import AnnData

from gsbcli.config.schema import Config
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

"""Read users' files, of any supported format, as one AnnData."""

from pathlib import Path

import anndata as ad

from gsbcli.config.schema import Config
from gsbcli.io.h5ad import read_h5ad


def read_inputs(paths: list[Path], config: Config) -> ad.AnnData:
    return read_h5ad(paths[0])


def read_time_course(paths: list[Path], config: Config) -> ad.AnnData:
    return read_h5ad(paths[0])


def input_paths(paths: list[Path], config: Config) -> list[Path]:
    return paths

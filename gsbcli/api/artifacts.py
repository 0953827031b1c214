"""Open, save and describe gsb's files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from gsbcli.api.session import FilePath
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.files import check_output
from gsbcli.io.artifacts.csv_files import write_csv
from gsbcli.io.artifacts.h5ad import read_h5ad, write_h5ad
from gsbcli.io.artifacts.kinds import is_hdf5, kind_of_yaml
from gsbcli.io.artifacts.protection import protecting
from gsbcli.io.artifacts.record import MADE_BY
from gsbcli.io.artifacts.summary import summarise_file
from gsbcli.io.artifacts.yaml_files import read_artifact, write_artifact


def load(path: FilePath) -> Any:
    """Open any .h5ad or YAML file that gsb wrote, and check that this version can read it.

    Parameters
    ----------
    path
        The file. For files that gsb did not write, use `read`.

    Returns
    -------
    AnnData or dict
        An AnnData for an .h5ad file, such as cells, a model or fates, and a dict for a YAML file.

    Examples
    --------
    >>> gsbcli.save(model, "model.h5ad")
    >>> gsbcli.load("model.h5ad").n_obs == model.n_obs
    True
    """
    path = Path(path)
    if not is_hdf5(path) and kind_of_yaml(path):
        return read_artifact(path)
    return read_h5ad(path, tuple(dict.fromkeys(["model", *MADE_BY])))


def save(
    result: AnnData | pd.DataFrame | Mapping[str, Any],
    path: FilePath,
    *,
    inputs: Sequence[FilePath | None] = (),
) -> None:
    """Write a result as its command would, so that the file is either whole or absent.

    Parameters
    ----------
    result
        An AnnData is written as .h5ad, a data frame as CSV, and a dict from gsb as YAML.
    path
        The file to write.
    inputs
        The files that the result was made from. They are recorded in it, so that commands can find them,
        and neither they nor the files that they were made from are replaced (default: none).

    Examples
    --------
    >>> gsbcli.save(gsbcli.moments(cells), "moments.yaml")
    >>> gsbcli.info("moments.yaml")["kind"]
    'moments'
    """
    path, sources = Path(path), [Path(source) for source in inputs if source]
    with protecting(sources):
        check_output(path, sources)
    if isinstance(result, AnnData):
        write_h5ad(result, path, sources)
    elif isinstance(result, pd.DataFrame):
        write_csv(result, path)
    elif isinstance(result, Mapping) and keys.RECORD in result:
        write_artifact(result, path, sources)
    else:
        raise UsageError(
            f"Expected an AnnData, a data frame or a dict from gsb, not this {type(result).__name__}."
        )


def info(path: FilePath) -> dict[str, Any]:
    """Say what a file holds and how it was made, without loading its expression.

    Parameters
    ----------
    path
        A file that gsb wrote, or any .h5ad.

    Returns
    -------
    dict
        Its `kind`, `format_version`, `settings`, `inputs` and `details`. For an .h5ad, also `n_cells`,
        `n_genes`, `times` and a summary of `obs` and `obsm`.

    Examples
    --------
    >>> gsbcli.save(cells, "cells.h5ad")
    >>> gsbcli.info("cells.h5ad")["details"]["label_key"]
    'cell_type'
    """
    return summarise_file(Path(path))

"""Open, save and describe gsb's files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from gsbcli.api.printing import Content
from gsbcli.api.session import FilePath
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.files import check_output
from gsbcli.io.artifacts.h5ad import in_memory, read_h5ad, write_h5ad
from gsbcli.io.artifacts.inputs import protecting
from gsbcli.io.artifacts.kinds import is_hdf5, kind_of_yaml
from gsbcli.io.artifacts.record import MADE_BY
from gsbcli.io.artifacts.text_files import read_artifact, write_artifact, write_csv

_VALUES_SHOWN = 12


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
        return Content(read_artifact(path))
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
        write_h5ad(in_memory(result), path, sources)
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


def summarise_file(path: Path) -> dict[str, Any]:
    record, content = _of_h5ad(path) if is_hdf5(path) or path.suffix == ".h5ad" else _of_yaml(path)
    return {"kind": record.get("kind"), "format_version": record.get("format_version")} | content | record


def _of_yaml(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    content = read_artifact(path)
    return content.pop(keys.RECORD), {key: _briefly(value) for key, value in content.items()}


def _briefly(value: Any) -> Any:
    """Of a list of entries, only their single values."""
    if isinstance(value, list):
        return [_briefly(item) for item in value]
    if isinstance(value, dict):
        return {key: item for key, item in value.items() if not isinstance(item, list | dict)}
    return value


def _of_h5ad(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    from gsbcli.io.artifacts.h5ad import read_h5ad, record_of

    adata = read_h5ad(path, expression=False)
    content: dict[str, Any] = {"n_cells": adata.n_obs, "n_genes": adata.n_vars}
    if keys.TIME in adata.obs:
        counts = adata.obs[keys.TIME].astype(float).value_counts().sort_index()
        content["times"] = [{"time": time, "n_cells": count} for time, count in counts.to_dict().items()]
    content["obs"] = {}
    for name in adata.obs:
        values = adata.obs[name].dropna().unique()
        content["obs"][name] = (
            sorted(map(str, values)) if len(values) <= _VALUES_SHOWN else f"{len(values)} values"
        )
    content["obsm"] = {name: list(map(int, value.shape[1:])) for name, value in adata.obsm.items()}
    return record_of(adata), content

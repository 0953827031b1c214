"""What a file holds, in plain values."""

from pathlib import Path
from typing import Any

from gsbcli.data import keys
from gsbcli.io.artifacts.kinds import is_hdf5
from gsbcli.io.artifacts.yaml_files import read_artifact

_VALUES_SHOWN = 12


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

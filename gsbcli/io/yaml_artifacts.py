"""Read and write the YAML artifacts."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gsbcli import limits
from gsbcli.errors import GsbError, UsageError
from gsbcli.io import keys
from gsbcli.io.files import check_input, write_text
from gsbcli.io.record import MADE_BY, check_record, describe_inputs
from gsbcli.io.yaml_text import dump_yaml, read_yaml

_HDF5_SIGNATURE = b"\x89HDF"


def is_hdf5(path: Path) -> bool:
    check_input(path)
    with path.open("rb") as file:
        return file.read(4) == _HDF5_SIGNATURE


def artifact_text(content: Mapping[str, Any], inputs: Iterable[Path | None] = ()) -> str:
    """The record comes last: the results are what a reader wants first, and a cut file loses its record."""
    record = dict(content[keys.RECORD])
    record["inputs"] = describe_inputs(inputs) or record["inputs"]
    record["kind"] = record.pop("kind")
    body = {key: value for key, value in content.items() if key != keys.RECORD}
    return f"{_first_line(record['kind'])}\n{dump_yaml(body | {keys.RECORD: record})}"


def _first_line(kind: str) -> str:
    return f"# gsb {kind}"


def write_artifact(content: Mapping[str, Any], path: Path, inputs: Iterable[Path | None] = ()) -> None:
    write_text(artifact_text(content, inputs), path)


def kind_of_yaml(path: Path) -> str | None:
    """The kind that a YAML artifact's first line announces."""
    with path.open("rb") as file:
        line = file.readline(100).decode(errors="replace").strip()
    return next((kind for kind in MADE_BY if line == _first_line(kind)), None)


def read_artifact(path: Path, kinds: tuple[str, ...] = ()) -> dict[str, Any]:
    if is_hdf5(path):
        from gsbcli.io.h5ad import read_h5ad

        read_h5ad(path, kinds, expression=False)  # raises, naming the kind that it is
        raise UsageError(f"{path} is an .h5ad file, where a YAML file is needed.")
    announced = kind_of_yaml(path)
    cut = f"{path} is truncated or damaged: it starts as a {announced} file but does not end as one."
    try:
        content = read_yaml(path, limits.YAML_ARTIFACT_BYTES, limits.YAML_ARTIFACT_VALUES)
    except GsbError as error:
        if announced and error.__cause__:
            raise GsbError(f"{cut}\n{error}") from error
        raise
    record = content.get(keys.RECORD) if isinstance(content, dict) else None
    if not isinstance(record, dict) or record.get("kind") not in list(MADE_BY):
        if announced:
            raise GsbError(f"{cut} Make it again.")
        check_record(record, kinds, str(path))
        raise UsageError(f"{path} is not a file that gsb wrote.")
    check_record(record, kinds, str(path))
    return dict(content)

"""Find the results in a folder by their recorded kind, and keep those that belong together."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError
from gsbcli.files import check_input
from gsbcli.io.artifacts.csv_files import sibling_path
from gsbcli.io.artifacts.kinds import kind_of_yaml, read_record
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.artifacts.yaml_files import read_artifact
from gsbcli.log import warn

# The names that `gsb run` gives, each kind after those that it is made from.
USUAL_NAMES = {
    "cells": "cells.h5ad",
    "model": "model.h5ad",
    "prediction": "prediction.h5ad",
    "metrics": "metrics.yaml",
    "validation": "validation.yaml",
    "fates": "fates.h5ad",
    "drivers": "drivers.csv",
}
_DRIVERS_HEADER = b"fate,gene,correlation,"
_MODEL_DETAILS = ("use_rep", "n_dims", "times", "trainer", "reference", "label_key", "gaussian_prior")


@dataclass(frozen=True)
class Result:
    path: Path
    record: dict[str, Any]
    content: dict[str, Any] = field(default_factory=dict)  # of a YAML file

    @property
    def details(self) -> dict[str, Any]:
        return self.record.get("details") or {}

    @property
    def input_names(self) -> list[str]:
        return [Path(name).name for name in self.record.get("inputs") or []]


@dataclass(frozen=True)
class Folder:
    path: Path
    results: dict[str, Result]  # by kind
    left_out: list[str]  # a sentence for each file that is not shown

    @property
    def files(self) -> list[Path]:
        trends = [sibling_path(self.results["drivers"].path, "trends")] if "drivers" in self.results else []
        return [result.path for result in self.results.values()] + trends


def read_folder(path: Path) -> Folder:
    check_input(path, folder_allowed=True)
    if not path.is_dir():
        raise UsageError(f"{path} is a file. Give the folder that holds the results, such as {path.parent}.")
    found, folder = _by_kind(path), Folder(path, {}, [])
    strangers: set[str] = set()
    for kind, usual in USUAL_NAMES.items():
        taken = {result.path.name for result in folder.results.values()}
        ranked = sorted(
            found.get(kind, []),
            key=lambda one: (
                one.path.name != usual,
                not taken.intersection(one.input_names[:1]),
                -one.path.stat().st_mtime_ns,
            ),
        )
        for result in ranked:
            name = result.path.name
            if kind in folder.results:
                folder.left_out.append(f"{name} is left out, in favour of {folder.results[kind].path.name}.")
            elif strangers.intersection(result.input_names[:1]) or _of_other_model(kind, result, folder):
                strangers.add(name)
                folder.left_out.append(f"{name} is left out: it comes from another model than the one shown.")
            else:
                folder.results[kind] = result
    if not folder.results:
        raise UsageError(
            f"{path} holds no results of gsb: no cells, model, prediction, metrics, validation, fates or "
            "drivers. Give the folder that `gsb run` or the single commands wrote to."
        )
    return folder


def _of_other_model(kind: str, result: Result, folder: Folder) -> bool:
    model = folder.results.get("model")
    if kind == "drivers":  # a CSV file has no record, but it goes with the fates
        return "fates" not in folder.results and any(USUAL_NAMES["fates"] in line for line in folder.left_out)
    if model is None or kind not in ("prediction", "fates"):
        return False
    noises = model.details["noise"]
    same_noise = result.details["noise"] in (noises, float(f"{sum(noises) / len(noises):.6g}"))
    source = result.input_names[0] if result.input_names else model.path.name
    sibling = source != model.path.name and model.path.with_name(source).is_file()
    return (
        sibling
        or not same_noise
        or any(result.details.get(k) != model.details.get(k) for k in _MODEL_DETAILS)
    )


def _by_kind(folder: Path) -> dict[str, list[Result]]:
    found: dict[str, list[Result]] = {}
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "outdated_")) or not path.is_file():
            continue
        try:
            result = _read(path)
        except (GsbError, OSError) as error:
            if path.name in USUAL_NAMES.values():
                raise
            warn(f"{path.name} is left out of the report. {error}")
            continue
        if result:
            found.setdefault(result.record["kind"], []).append(result)
    return found


def _read(path: Path) -> Result | None:
    if path.suffix == ".h5ad":
        record = read_record(path)
        check_record(record, (), str(path))
        return Result(path, record) if record.get("kind") else None
    if path.suffix in (".yaml", ".yml") and kind_of_yaml(path) in ("metrics", "validation"):
        content = read_artifact(path)
        return Result(path, content[keys.RECORD], content)
    if path.suffix == ".csv":
        with path.open("rb") as file:
            return Result(path, {"kind": "drivers"}) if file.read(100).startswith(_DRIVERS_HEADER) else None
    return None

"""Find the results in a folder by their recorded kind, and keep those that belong together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gsbcli.data import keys
from gsbcli.data.details import Details, FatesDetails, details_in
from gsbcli.data.experiment import Condition
from gsbcli.errors import GsbError, UsageError
from gsbcli.files import check_input
from gsbcli.io.artifacts.h5ad import read_h5ad
from gsbcli.io.artifacts.kinds import RESULT_HEADERS, kind_of_yaml, read_record
from gsbcli.io.artifacts.provenance import belongs, details_with_witnesses, has_changed, is_made_from
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.artifacts.text_files import read_artifact, sibling_path
from gsbcli.log import warn

Value = TypeVar("Value")

MOST_ARMS = 6
# The names that `gsb run` gives. The model comes first, as the others must go with it.
USUAL_NAMES = {
    "model": "model.h5ad",
    "cells": "cells.h5ad",
    "prediction": "prediction.h5ad",
    "metrics": "metrics.yaml",
    "validation": "validation.yaml",
    "lineage": "lineage.yaml",
    "fates": "fates.h5ad",
    "drivers": "drivers.csv",
    "trends": "trends.csv",
    "commitment": "commitment.csv",
    "comparison": "comparison.csv",
}
_CSV_HEADERS = {
    kind: tuple(arm + start for arm in (b"", b"condition,") for start in starts)
    for kind, starts in RESULT_HEADERS.items()
} | {"comparison": (b"condition,baseline,start_label,",)}
_SECOND_FILES = {"drivers": ("trends",), "comparison": ("distances", "genes", "genes_by_label")}
_TABLE_SOURCES = {"drivers": "fates", "trends": "fates", "commitment": "fates", "comparison": "model"}
_MODEL_DETAILS = {"use_rep", "n_dims", "times", "trainer", "reference", "label_key", "gaussian_prior"}
_COPYING_SECONDS = 3  # by which the files of a copied folder may be out of order
_OTHER_MODEL = "it comes from another model than the one shown"


@dataclass(frozen=True)
class ResultFile:
    path: Path
    record: dict[str, Any]
    content: dict[str, Any] = field(default_factory=dict)  # of a YAML file

    @property
    def details(self) -> Details:
        return details_in(self.record)

    @property
    def input_names(self) -> list[str]:
        return [Path(name).name for name in self.record.get("inputs") or []]

    @property
    def changed_at(self) -> float:
        return self.path.stat().st_mtime

    def comes_from(self, source: "ResultFile") -> bool:
        """By their ids, or else by the name of its first input."""
        known = is_made_from(self.record, source.record)
        return source.path.name in self.input_names[:1] if known is None else known


@dataclass(frozen=True)
class Folder:
    path: Path
    results: dict[str, ResultFile] = field(default_factory=dict)  # by kind
    passed_over: list[str] = field(default_factory=list)  # a sentence for each file of a kind that is taken
    mismatches: list[str] = field(default_factory=list)  # and for each that is, or may be, of another run

    @property
    def files(self) -> list[Path]:
        seconds = [(kind, part) for kind in self.results for part in _SECOND_FILES.get(kind, ())]
        return [result.path for result in self.results.values()] + [
            sibling_path(self.results[kind].path, part) for kind, part in seconds
        ]

    @property
    def conditions(self) -> list[str]:
        return next(filter(None, (one.details.conditions for one in self.results.values())), [])

    def content(self, kind: str) -> dict[str, Any]:
        return self.results[kind].content if kind in self.results else {}

    def first_arms(self, arms: Mapping[Condition, Value]) -> dict[Condition, Value]:
        """The conditions that figures have room for."""
        beyond = self.conditions[MOST_ARMS:]
        return dict([(arm, value) for arm, value in arms.items() if arm not in beyond][:MOST_ARMS])


def read_folder(path: Path) -> Folder:
    check_input(path, folder_allowed=True)
    if not path.is_dir():
        raise UsageError(f"{path} is a file. Give the folder that holds the results, such as {path.parent}.")
    found, folder = _by_kind(path), Folder(path)
    strangers: list[ResultFile] = []
    for kind in USUAL_NAMES:
        for result in sorted(found.get(kind, []), key=lambda one: _preference(one, folder)):
            name = result.path.name
            if kind in folder.results:
                folder.passed_over.append(
                    f"{name} is left out, in favour of {folder.results[kind].path.name}."
                )
            elif reason := _mismatch(result, folder, strangers):
                strangers.append(result)
                folder.mismatches.append(f"{name} is left out: {reason}.")
            else:
                folder.mismatches.extend(_doubts(result, folder))
                folder.results[kind] = result
    if not folder.results:
        raise UsageError(
            f"{path} holds no results of gsb: no cells, model, prediction, metrics, validation, fates or "
            "drivers. Give the folder that `gsb run` or the single commands wrote to."
        )
    return folder


def _preference(result: ResultFile, folder: Folder) -> tuple[bool, bool, bool, float]:
    kind, model = result.record["kind"], folder.results.get("model")
    return (
        not (kind == "cells" and model and model.comes_from(result)),
        result.path.name != USUAL_NAMES[kind],
        not any(map(result.comes_from, folder.results.values())),
        -result.changed_at,
    )


def _mismatch(result: ResultFile, folder: Folder, strangers: list[ResultFile]) -> str | None:
    """Why a file does not go with those that were chosen before it."""
    kind, model, cells = result.record["kind"], folder.results.get("model"), folder.results.get("cells")
    if kind in _TABLE_SOURCES:  # a CSV file has no record, but it goes with its source
        source = _TABLE_SOURCES[kind]
        lost = source not in folder.results and any(one.record["kind"] == source for one in strangers)
        return _OTHER_MODEL if lost else None
    if kind == "cells":
        return "it is not what the model was fitted on" if model and not _has_cells(result, model) else None
    for stranger in filter(result.comes_from, strangers):
        if stranger.record["kind"] != "cells":
            return _OTHER_MODEL
        if result.changed_at >= stranger.changed_at or is_made_from(result.record, stranger.record):
            return "it comes from other cells than the model does"
    if kind == "metrics" and (prediction := folder.results.get("prediction")):
        known = is_made_from(result.record, prediction.record)
        return "it scores another prediction than the one shown" if known is False else None
    if kind in ("prediction", "fates") and model:
        return None if _goes_with(result, model, cells) else _OTHER_MODEL
    if kind in ("prediction", "fates") and cells and not _has_cells(cells, result):
        return f"it was not made from {cells.path.name}"
    return None


def _has_cells(cells: ResultFile, result: ResultFile) -> bool:
    return is_made_from(result.record, cells.record) or belongs(
        details_with_witnesses(result.path), read_h5ad(cells.path, expression=False)
    )


def _goes_with(result: ResultFile, model: ResultFile, cells: ResultFile | None) -> bool:
    if cells and result.comes_from(cells):  # fates that needed no model
        return _has_cells(cells, result)
    if (known := is_made_from(result.record, model.record)) is not None:
        return known
    ours, fitted = result.details, model.details
    usual = (fitted.noise, float(f"{np.mean(fitted.noise):.6g}"))
    source = result.input_names[0] if result.input_names else model.path.name
    return (
        not (source != model.path.name and model.path.with_name(source).is_file())
        and ((isinstance(ours, FatesDetails) and ours.method == "couplings") or ours.noise in usual)
        and all(getattr(ours, key) == getattr(fitted, key) for key in _MODEL_DETAILS & ours.model_fields_set)
        and not has_changed(ours, read_h5ad(model.path, expression=False))
    )


def _doubts(result: ResultFile, folder: Folder) -> list[str]:
    """For a file that is shown, though it may be of another run."""
    kind, name, model = result.record["kind"], result.path.name, folder.results.get("model")
    source = folder.results.get(_TABLE_SOURCES.get(kind, ""))
    if source and result.changed_at < source.changed_at - _COPYING_SECONDS:
        return [f"{name} is older than {source.path.name}, so it may come from an earlier run."]
    if kind == "cells" and model and is_made_from(model.record, result.record) is False:
        return [f"{name} is not the very file that the model was fitted on, though it has the same cells."]
    ids = [next(iter(one.record.get("input_ids") or []), None) for one in (result, model or result)]
    if kind == "validation" and all(ids) and ids[0] != ids[1]:
        return [
            f"{name} comes from another cells file than the model does, so its verdict may not hold for it."
        ]
    return []


def _by_kind(folder: Path) -> dict[str, list[ResultFile]]:
    found: dict[str, list[ResultFile]] = {}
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


def _read(path: Path) -> ResultFile | None:
    if path.suffix == ".h5ad":
        record = read_record(path)
        check_record(record, (), str(path))
        return ResultFile(path, record) if record.get("kind") else None
    if path.suffix in (".yaml", ".yml") and kind_of_yaml(path) in ("metrics", "validation", "lineage"):
        content = read_artifact(path)
        return ResultFile(path, content[keys.RECORD], content)
    if path.suffix == ".csv":
        with path.open("rb") as file:
            header = file.read(100)
        return next(
            (
                ResultFile(path, {"kind": kind})
                for kind, starts in _CSV_HEADERS.items()
                if header.startswith(starts)
            ),
            None,
        )
    return None

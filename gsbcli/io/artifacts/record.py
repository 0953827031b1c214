"""The record that every artifact carries: its kind, format version, settings, seed, versions and inputs."""

import sys
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import Any

from pydantic import BaseModel

from gsbcli.errors import GsbError, UsageError
from gsbcli.version import __version__
from gsbcli.yaml_text import dump_yaml, parse_yaml

FORMAT_VERSION = 3
MADE_BY = {
    "simulation": "gsbcli.datasets",
    "cells": "gsbcli.preprocess",
    "moments": "gsbcli.moments",
    "prior": "gsbcli.prior",
    "model": "gsbcli.fit",
    "checkpoint": "gsbcli.fit",
    "prediction": "gsbcli.predict",
    "generated": "gsbcli.generate",
    "metrics": "gsbcli.evaluate",
    "validation": "gsbcli.validate",
    "lineage": "gsbcli.lineage",
    "fates": "gsbcli.fates",
    "trace": "gsbcli.trace",
    "coupling": "gsbcli.export",
    "velocity": "gsbcli.export",
    "run": "gsb run",
}
_PACKAGES = ("anndata", "numpy", "scanpy", "torch", "POT")
# uns takes no lists of mappings and few kinds of key, so these parts are kept as YAML text.
_AS_TEXT = ("settings", "inputs", "details", "input_ids", "relative_inputs", "upstream", "checksums")


def make_record(kind: str, seed: int, sections: Mapping[str, Any], **details: Any) -> dict[str, Any]:
    """`sections` are the parts of the config that shaped this artifact; `details` are plain values."""
    return {
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "seed": seed,
        "settings": {"seed": seed} | {name: _plain(section) for name, section in sections.items()},
        "versions": dict(_versions()),
        "inputs": [],
        "details": details,
    }


def _plain(section: Any) -> Any:
    return section.model_dump(mode="json", by_alias=True) if isinstance(section, BaseModel) else section


@cache
def _versions() -> dict[str, str]:
    versions = {"gsb": __version__, "python": sys.version.split()[0]}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


def to_uns(record: Mapping[str, Any]) -> dict[str, Any]:
    return {key: dump_yaml(value) if key in _AS_TEXT else value for key, value in record.items()}


def from_uns(stored: Mapping[str, Any]) -> dict[str, Any]:
    record = {key: value.item() if hasattr(value, "item") else value for key, value in stored.items()}
    for key in _AS_TEXT:
        if isinstance(record.get(key), str):
            record[key] = parse_yaml(record[key], f"The stored {key}")
    return record


def check_record(record: object, kinds: tuple[str, ...], name: str) -> None:
    """Refuse another kind than `kinds` (empty: any), and a format from a later release."""
    found = record.get("kind") if isinstance(record, Mapping) else None
    if kinds and found not in kinds:
        what = f"a gsb {found} file" if found else "not a file that gsb wrote"
        raise UsageError(
            f"{name} is {what}, but a {kinds[0]} file is needed here. `{MADE_BY[kinds[0]]}` makes one."
        )
    if found and isinstance(record, Mapping):
        version = record.get("format_version")
        if not isinstance(version, int):
            raise GsbError(f"{name} is damaged: its format version is {version!r}. Make it again.")
        if version > FORMAT_VERSION:
            raise GsbError(
                f"{name} has format version {version}, from a newer gsb; this one ({__version__}) reads up "
                f"to version {FORMAT_VERSION}. Upgrade gsb."
            )

"""Combine defaults, the config file and arguments, in rising order of rank."""

import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from gsbcli import limits
from gsbcli.config.fitting import NOISE_PARAMETERS
from gsbcli.config.schema import Config
from gsbcli.errors import GsbError, UsageError, near_match
from gsbcli.yaml_text import read_yaml

ConfigSource = Config | Mapping[str, Any] | str | Path | None


def load_config(
    source: ConfigSource = None,
    overrides: Mapping[str, Any] | None = None,
    names: Mapping[str, str] | None = None,
) -> Config:
    """`overrides` maps dotted keys to values (None: not given). `names` is what errors call them."""
    given = {key: value for key, value in (overrides or {}).items() if value is not None}
    if isinstance(source, Config) and not given:
        return source
    where = f"in {source}" if isinstance(source, str | Path) else "in the settings"
    settings = _validate(_read(source), where, {}).model_dump(exclude_unset=True, by_alias=True)
    _drop_outranked(settings, given)
    for key, value in given.items():
        *sections, name = key.split(".")
        section = settings
        for part in sections:
            section = section.setdefault(part, {})
        merges = isinstance(value, dict) and isinstance(section.get(name), dict)
        section[name] = section[name] | value if merges else value
    return _validate(settings, where, names or {})


def _drop_outranked(settings: dict[str, Any], given: Mapping[str, Any]) -> None:
    """An argument also beats the config's other ways of saying the same thing."""
    reference = settings.get("reference", {})
    if given.get("reference.name") not in (None, reference.get("name", "bm")):
        reference.clear()
    if "noise" in given:
        for name in NOISE_PARAMETERS:
            reference.pop(name, None)
    sources = ("key", "gene_sets", "estimate")
    if any(f"growth.{source}" in given for source in sources):
        for source in sources:
            settings.get("growth", {}).pop(source, None)


def _read(source: ConfigSource) -> dict[str, Any]:
    if isinstance(source, Config):
        return source.model_dump(exclude_unset=True, by_alias=True)
    if source is None or isinstance(source, Mapping):
        return dict(source or {})
    try:
        content = read_yaml(Path(source), limits.CONFIG_BYTES, limits.CONFIG_VALUES, keys_as_text=True)
    except GsbError as error:
        raise UsageError(str(error)) from error
    if not isinstance(content, dict | None):
        raise UsageError(f"The config {source} must hold `key: value` lines, not a {type(content).__name__}.")
    # A section whose lines are all commented out reads as null.
    return {
        key: value for key, value in (content or {}).items() if value is not None or key not in _keys(Config)
    }


def _validate(settings: dict[str, Any], where: str, names: Mapping[str, str]) -> Config:
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        problems = [_explain(problem, where, names) for problem in error.errors()[:5]]
        raise UsageError("\n".join(problems)) from error


def _explain(problem: Mapping[str, Any], where: str, names: Mapping[str, str]) -> str:
    path = [str(part) for part in problem["loc"]]
    key = ".".join(path)
    if problem["type"] == "extra_forbidden":
        known = _keys(Config)
        elsewhere = [other for other in known if other.split(".")[-1] == path[-1]]
        siblings = [other.split(".")[-1] for other in known if other.split(".")[:-1] == path[:-1]]
        hint = f" Did you mean {elsewhere[0]!r}?" if elsewhere else near_match(path[-1], siblings)
        return f"Unknown key {key!r} {where}.{hint or ' Known there: ' + ', '.join(siblings) + '.'}"
    given_as = next((name for known, name in names.items() if f"{key}.".startswith(f"{known}.")), None)
    reason = problem["msg"].removeprefix("Value error, ")
    return f"Invalid {given_as or f'{key!r} {where}'}: {reason}; found {str(problem['input'])[:80]!r}."


def _keys(section: type[BaseModel]) -> list[str]:
    keys = []
    for name, field in section.model_fields.items():
        name = field.alias or name
        keys.append(name)
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys += [f"{name}.{inner}" for inner in _keys(kind)]
    return keys

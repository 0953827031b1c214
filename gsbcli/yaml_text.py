"""YAML in and out. Reading runs no code, and is bounded in size, depth and aliases."""

import base64
import codecs
from pathlib import Path
from typing import Any

import yaml

from gsbcli import limits
from gsbcli.errors import GsbError
from gsbcli.files import check_input, printable

_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_Dumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_MERGE, _TEXT, _BINARY = (f"tag:yaml.org,2002:{name}" for name in ("merge", "str", "binary"))


class _StrictLoader(_Loader):
    """Refuses a repeated key, which YAML would settle silently."""

    keys_as_text = values_as_text = False

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        if self.values_as_text and isinstance(node, yaml.ScalarNode) and node.tag not in (_MERGE, _BINARY):
            return node.value
        return super().construct_object(node, deep)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.constructor.ConstructorError(None, None, problem, key.start_mark)
                seen.add(key.value)
                if self.keys_as_text:  # so that labels such as `010` or `no` stay as typed
                    key.tag = _TEXT
        return dict(super().construct_mapping(node, deep))

    def construct_file_name(self, node: yaml.ScalarNode) -> str:
        return str(self.construct_yaml_binary(node).decode(errors="surrogateescape"))


class _PlainDumper(_Dumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        """A file name that is not UTF-8 is kept as its bytes, so that the file can be found again."""
        if text.isascii() or printable(text) == text:
            return self.represent_str(text)
        return self.represent_scalar(
            _BINARY, base64.b64encode(text.encode(errors="surrogateescape")).decode()
        )


_StrictLoader.add_constructor(_BINARY, _StrictLoader.construct_file_name)
_PlainDumper.add_representer(str, _PlainDumper.represent_text)
_PlainDumper.add_multi_representer(dict, _PlainDumper.represent_dict)


def dump_yaml(content: object, width: int | None = None) -> str:
    return str(
        yaml.dump(
            content,
            Dumper=_PlainDumper,
            sort_keys=False,
            default_flow_style=None,
            allow_unicode=True,
            width=width,
        )
    )


def read_yaml(
    path: Path, most_bytes: int, most_values: int, keys_as_text: bool = False, values_as_text: bool = False
) -> Any:
    check_input(path)
    size = path.stat().st_size
    with path.open("rb") as file:
        raw = b"" if size > most_bytes else file.read(most_bytes + 1)  # a pipe has no size
    if max(size, len(raw)) > most_bytes:
        raise GsbError(f"{path} has {max(size, len(raw)):,} bytes; the limit is {most_bytes:,}.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise GsbError(f"{path} is not UTF-8 text (line {line}). Give a YAML file saved as UTF-8.") from error
    return parse_yaml(text, str(path), most_values, keys_as_text, values_as_text)


def parse_yaml(
    text: str,
    name: str,
    most_values: int = limits.YAML_ARTIFACT_VALUES,
    keys_as_text: bool = False,
    values_as_text: bool = False,
) -> Any:
    try:
        _check_shape(text, name, most_values)
        loader = _StrictLoader(text)
        loader.keys_as_text, loader.values_as_text = keys_as_text, values_as_text
        return loader.get_single_data()
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f" at line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise GsbError(f"{name} is not valid YAML{line}: {problem}.") from error


def _check_shape(text: str, name: str, most_values: int) -> None:
    """Walk the events, which builds nothing, and count what the aliases would expand to."""
    values = aliases = 0
    opened: list[tuple[str | None, int]] = []
    size_of: dict[str | None, int] = {}
    for event in yaml.parse(text, Loader=_Loader):
        if isinstance(event, yaml.ScalarEvent):
            values += 1
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            size_of[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise GsbError(f"{name} has a YAML alias, *{event.anchor}, that contains itself.")
            aliases += 1
            values += size_of.get(event.anchor, 1)
        if len(opened) > limits.YAML_DEPTH:
            raise GsbError(f"{name} is nested deeper than the limit of {limits.YAML_DEPTH} levels.")
        if aliases > limits.YAML_ALIASES:
            raise GsbError(f"{name} has more YAML aliases than the limit of {limits.YAML_ALIASES}.")
        if values > most_values:
            raise GsbError(f"{name} has more values than the limit of {most_values:,}, aliases expanded.")

"""Which files an artifact was made from, where they are now, and so which files no output may replace."""

import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from gsbcli.errors import UsageError
from gsbcli.files import guarded_by, is_part_of
from gsbcli.io.artifacts.kinds import is_made_by_gsb, kind_of_yaml, peek_record

MANIFEST = "run.yaml"


class RecordedInput(NamedTuple):
    id: str | None  # None in format 1, and for a file that has no id
    original: Path
    relative: Path | None  # by the same way from the artifact's folder; None in format 1
    beside: Path

    @property
    def places(self) -> list[Path]:
        """Where it may be. A copied folder's own files come first."""
        unmoved = self.relative == self.original
        places = [self.original, self.beside] if unmoved else [self.relative, self.beside, self.original]
        return [place for place in dict.fromkeys(places) if place and os.path.exists(place)]


def describe_inputs(inputs: Iterable[Path | None], output: Path | None = None) -> dict[str, Any]:
    """The entries of a record that name its inputs. Empty if there are none."""
    paths = [path.resolve() for path in inputs if path]
    if not paths:
        return {}
    entries = {
        "inputs": [str(path) for path in paths],
        "input_ids": [peek_record(path).get("id") for path in paths],
        "upstream": [str(path) for path in upstream_of(paths) if path not in paths],
    }
    with suppress(ValueError):  # on Windows, no way leads to another drive
        if output:
            entries["relative_inputs"] = [os.path.relpath(path, output.resolve().parent) for path in paths]
    return entries


def recorded_inputs(record: Mapping[str, Any], path: Path) -> list[RecordedInput]:
    """The inputs of the artifact that is now at `path`."""
    folder = path.resolve().parent
    ids, ways = (dict(enumerate(_listed(record, key))) for key in ("input_ids", "relative_inputs"))
    return [
        RecordedInput(
            ids.get(number),
            Path(str(name)),
            Path(os.path.normpath(folder / str(ways[number]))) if number in ways else None,
            folder / Path(str(name)).name,
        )
        for number, name in enumerate(_listed(record, "inputs"))
    ]


def upstream_of(paths: Iterable[Path]) -> dict[Path, Path]:
    """Every file that one of `paths` was made from, however many steps back, and which of them that is."""
    found: dict[Path, Path] = {}
    waiting = [(path, path) for path in paths]
    while waiting:
        path, descendant = waiting.pop(0)
        for parent in _parents(path):
            if parent not in found:
                found[parent] = descendant
                waiting.append((parent, descendant))
    return found


def _parents(path: Path) -> list[Path]:
    """`upstream` bridges a step whose file has been deleted."""
    record, parents = peek_record(path), []
    for source in recorded_inputs(record, path):
        places = source.places
        at_home = source.relative == source.original and source.original in places
        parents += [source.original] if at_home else places  # then a namesake beside it is another file
    parents += [Path(str(name)) for name in _listed(record, "upstream")]
    return [parent for parent in parents if os.path.exists(parent) and parent != path.resolve()]


def _listed(record: Mapping[str, Any], key: str) -> list[Any]:
    return record[key] if isinstance(record.get(key), list) else []


def protecting(inputs: Iterable[Path | None]) -> AbstractContextManager[None]:
    """Inside, nothing replaces what an input was made from, or a user's own file in the folder of a run."""
    everywhere = [source for source in inputs if source]

    def guard(path: Path, here: list[Path]) -> None:
        check_not_upstream(path, [*everywhere, *here])
        _check_not_users_own(path)

    return guarded_by(guard)


def check_not_upstream(path: Path, inputs: Iterable[Path]) -> None:
    for ancestor, source in upstream_of(inputs).items():
        if is_part_of(path, ancestor):
            raise UsageError(
                f"The output {path} would replace a file that the input {source} was made from. "
                "Pick another name."
            )


def _check_not_users_own(path: Path) -> None:
    manifest = path.with_name(MANIFEST)
    if manifest.is_file() and kind_of_yaml(manifest) == "run" and is_users_own(path):
        raise UsageError(
            f"{path} was not made by gsb, and would be replaced. Pick another name, or move that file."
        )


def is_users_own(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0 and not is_made_by_gsb(path)

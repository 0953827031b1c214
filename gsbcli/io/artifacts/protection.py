"""The files that no output may replace, beyond its own inputs and those that are read-only."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path

from gsbcli.errors import UsageError
from gsbcli.files import guarded_by, is_part_of
from gsbcli.io.artifacts.inputs import upstream_of
from gsbcli.io.artifacts.kinds import is_made_by_gsb, kind_of_yaml

MANIFEST = "run.yaml"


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

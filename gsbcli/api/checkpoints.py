"""The checkpoints of a fit. Each arm has a file, which goes by number, since a name may hold anything."""

import glob
from pathlib import Path

from gsbcli.files import is_read_only
from gsbcli.io.artifacts.kinds import peek_record


def checkpoints_by_arm(path: Path, arms: list[str | None], resume: bool) -> dict[str | None, Path]:
    if not resume:  # or a later resume would meet them, and they may be of other settings
        for stale in set(saved_checkpoints(path)) - {path}:
            stale.unlink()
    return {
        name: path.with_suffix(f".{number}{path.suffix}") if number else path
        for number, name in enumerate(arms)
    }


def saved_checkpoints(path: Path) -> list[Path]:
    """Those that exist and may be removed."""
    found = [path, *path.parent.glob(f"{glob.escape(path.stem)}.[0-9]*{glob.escape(path.suffix)}")]
    return [
        one
        for one in found
        if one.exists() and peek_record(one).get("kind") == "checkpoint" and not is_read_only(one)
    ]

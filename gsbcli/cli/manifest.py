"""Which steps of a run are done, so that running it again repeats only what has changed."""

import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from gsbcli.cli.console import announce
from gsbcli.config.schema import Config
from gsbcli.config.section import count_all_as_read
from gsbcli.data import keys
from gsbcli.errors import GsbError, UsageError
from gsbcli.files import check_output, guarded_by
from gsbcli.io.artifacts.inputs import MANIFEST, check_not_upstream, is_users_own
from gsbcli.io.artifacts.kinds import is_hdf5, peek_record, read_record
from gsbcli.io.artifacts.record import make_record
from gsbcli.io.artifacts.text_files import read_artifact, write_artifact
from gsbcli.log import warn
from gsbcli.version import __version__

_BYTES_HASHED_WHOLE = 2**26
_PIECES_HASHED, _PIECE_BYTES = 256, 2**16


class Manifest:
    """Kept as run.yaml. A step is done if its settings, inputs and outputs are as they were."""

    def __init__(self, folder: Path, config: Config, protected: Iterable[Path | None]) -> None:
        """`protected` are the user's own inputs, which no step may replace."""
        self._path, self._config = folder / MANIFEST, config
        self._protected = [path for path in protected if path]
        self._steps: dict[str, Any] = {}
        if self._path.exists():
            self._steps = read_artifact(self._path, ("run",)).get("steps", {})

    def check_not_users_own(self, outputs: Iterable[Path]) -> None:
        for path in outputs:
            if self._is_users_own(path):
                raise UsageError(
                    f"{path} was not made by gsb, and would be replaced. Move it, or give another folder."
                )

    def signature(self, inputs: Sequence[Path], sections: Sequence[str]) -> str:
        """Of all that can change a step's result. Only the sections of the other steps are left out."""
        # Unless it is chosen, cells that were preprocessed before keep their own shared start.
        whole, chosen = self._config.as_chosen(), "shared_start" in self._config.data.model_fields_set
        settings = [reduce(getitem, key.split("."), whole) for key in ("seed", "device", "data", *sections)]
        return _digest([__version__, settings, chosen, [_stamp(path) for path in inputs]])

    def was_started(self, step: str, inputs: Sequence[Path], sections: Sequence[str]) -> bool:
        return bool(self._steps.get(step, {}).get("signature") == self.signature(inputs, sections))

    def do(
        self,
        step: str,
        outputs: Sequence[Path],
        inputs: Sequence[Path],
        sections: Sequence[str],
        work: Callable[[], object],
    ) -> None:
        signature = self.signature(inputs, sections)
        if self._steps.get(step) == {"signature": signature, "outputs": _stamps(outputs)}:
            announce(f"== {step}: already done, skipped")
            count_all_as_read()
            return
        with guarded_by(check_not_upstream):
            for path in (*outputs, self._path):
                check_output(path, self._protected)
        self.check_not_users_own(outputs)
        announce(f"== {step}")
        for path in outputs:
            if path.exists() and _stamp(path) != self._written.get(path.name):
                warn(f"{path} is not what this run wrote, so it is kept as {_set_aside(path).name}.")
        if self._steps:  # a first step that fails leaves nothing behind
            self._note(step, {"signature": signature, "replacing": _stamps(outputs)})
        work()
        self._note(step, {"signature": signature, "outputs": _stamps(outputs)})

    def retire(self, *steps: str) -> None:
        """Steps that no longer apply. Their results are of another model, so they are renamed."""
        for step in filter(self._steps.get, steps):
            for name in _written_by(self._steps[step]):
                path = self._path.with_name(Path(name).name)
                if path.is_file() and not (self._is_users_own(path) or any(map(path.samefile, self._inputs))):
                    _set_aside(path)
            self._note(step, {})

    @property
    def _inputs(self) -> list[Path]:
        return [path for path in self._protected if path.exists()]

    @property
    def _written(self) -> dict[str, str | None]:
        return {name: stamp for entry in self._steps.values() for name, stamp in _written_by(entry).items()}

    def _is_users_own(self, path: Path) -> bool:
        if not is_users_own(path):
            return False
        stamp = self._written.get(path.name)
        return stamp is None or not (stamp == _stamp(path) or _may_be_damaged(path))

    def _note(self, step: str, entry: dict[str, Any]) -> None:
        self._steps[step] = entry
        settings = self._config.model_dump(
            mode="json", by_alias=True, exclude={"quiet": True, "run": {"verbose"}}
        )
        record = make_record("run", self._config.seed, settings)
        write_artifact({"steps": self._steps, keys.RECORD: record}, self._path, self._protected)


def _written_by(entry: dict[str, Any]) -> dict[str, str | None]:
    """While a step is under way, or after it has failed, its earlier files are still there."""
    return dict(entry.get("outputs") or entry.get("replacing") or {})


def _may_be_damaged(path: Path) -> bool:
    """Whether a file that no longer looks like gsb's may be the remains of one."""
    try:
        read_record(path)
    except GsbError:
        return True
    return path.suffix in (".yaml", ".h5ad") and not is_hdf5(path)


def _set_aside(path: Path) -> Path:
    prefixes = (f"outdated_{number}_" if number > 1 else "outdated_" for number in itertools.count(1))
    names = (path.with_name(prefix + path.name) for prefix in prefixes)
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _stamps(paths: Iterable[Path]) -> dict[str, str | None]:
    return {path.name: _stamp(path) for path in paths}


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _stamp(path: Path) -> str | None:
    """By content, so that a copied folder stays done; a large input, by size and time of change."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        return _digest(
            [(str(file.relative_to(path)), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        )
    if not path.exists():
        return None
    size = path.stat().st_size
    if size <= _BYTES_HASHED_WHOLE:
        return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    if not (identity := peek_record(path).get("id")):
        return _digest([size, path.stat().st_mtime_ns])
    sampled = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, size, size // _PIECES_HASHED):
            file.seek(start)
            sampled.update(file.read(_PIECE_BYTES))
    return _digest([identity, size, sampled.hexdigest()])

"""Which steps of a run are done, so that running it again repeats only what has changed."""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from gsbcli.config.schema import Config
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.files import check_output
from gsbcli.io.artifacts.kinds import read_record
from gsbcli.io.artifacts.record import make_record
from gsbcli.io.artifacts.yaml_files import read_artifact, write_artifact
from gsbcli.log import logger
from gsbcli.version import __version__

_BYTES_HASHED_WHOLE = 2**26


class Manifest:
    """Kept as run.yaml. A step is done if its settings, inputs and outputs are as they were."""

    def __init__(self, folder: Path, config: Config, protected: Iterable[Path | None]) -> None:
        """`protected` are the user's own inputs, which no step may replace."""
        self._path, self._config, self._protected = folder / "run.yaml", config, list(protected)
        check_output(self._path, self._protected)
        self._steps: dict[str, Any] = {}
        if self._path.exists():
            self._steps = read_artifact(self._path, ("run",)).get("steps", {})

    def signature(self, inputs: Sequence[Path], sections: Sequence[str]) -> str:
        """`sections` are keys of the config, which may be dotted."""
        whole = self._config.model_dump(mode="json")
        settings = [reduce(getitem, key.split("."), whole) for key in ("seed", *sections)]
        return _digest([__version__, settings, [_stamp(path) for path in inputs]])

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
        for path in outputs:
            check_output(path, self._protected)
        entry: dict[str, Any] = {"signature": self.signature(inputs, sections)}
        if self._steps.get(step) == entry | {"outputs": {path.name: _stamp(path) for path in outputs}}:
            logger.info(f"== {step}: already done, skipped")
            return
        if step not in self._steps and (foreign := [path for path in outputs if _is_foreign(path)]):
            raise UsageError(f"{foreign[0]} was not made by gsb, and would be replaced. Give another folder.")
        logger.info(f"== {step}")
        if self._steps:  # a first step that fails leaves nothing behind
            self._note(step, entry)
        work()
        self._note(step, entry | {"outputs": {path.name: _stamp(path) for path in outputs}})

    def retire(self, step: str) -> None:
        """A step that no longer applies. Its results are of another model, so they are renamed."""
        for name in self._steps.get(step, {}).get("outputs", {}):
            if (path := self._path.with_name(Path(name).name)).is_file() and path not in self._protected:
                path.replace(path.with_name(f"outdated_{path.name}"))
        if step in self._steps:
            self._note(step, {})

    def _note(self, step: str, entry: dict[str, Any]) -> None:
        self._steps[step] = entry
        settings = self._config.model_dump(mode="json", by_alias=True, exclude={"quiet"})
        record = make_record("run", self._config.seed, settings)
        write_artifact({"steps": self._steps, keys.RECORD: record}, self._path, self._protected)


def _is_foreign(path: Path) -> bool:
    return path.suffix == ".h5ad" and path.exists() and not read_record(path)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _stamp(path: Path) -> str | None:
    """By content, so that a copied folder stays done; a large file, by size and time of change."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        return _digest(
            [(str(file.relative_to(path)), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
        )
    if not path.exists():
        return None
    if path.stat().st_size > _BYTES_HASHED_WHOLE:
        return _digest([path.stat().st_size, path.stat().st_mtime_ns])
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]

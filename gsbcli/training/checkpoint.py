"""Save a run's state as it goes, and take it up again only for the same data and settings."""

import glob
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np

from gsbcli.data import keys
from gsbcli.errors import GsbError
from gsbcli.files import is_read_only
from gsbcli.io.artifacts.h5ad import read_h5ad, record_of, set_record, write_h5ad
from gsbcli.io.artifacts.kinds import peek_record
from gsbcli.log import logger, note_choice, warn
from gsbcli.training.state import State

_SECONDS_BETWEEN_SAVES = 1.0
# The file's keys, which never change, and the fields of State that they hold.
_STORED_AS = {
    "memory": "memory",
    "best": "best",
    "best_loss": "best_loss",
    "trust": "trust",
    "evidence": "evidence",
    "best_round": "best_round",
    "final_from": "final_from",
    "final_until": "final_until",
    "history": "history",
    "rounds_done": "rounds_done",
}


def checkpoint_path(model: Path) -> Path:
    return model.with_name(f"{model.name.removesuffix('.h5ad')}.checkpoint.h5ad")


def predates_lineages(path: Path) -> bool:
    """Whether this fit was begun without a lineage graph, as in formats 1 and 2. It is finished so, too."""
    record = peek_record(path) if path.exists() else {}
    return record.get("kind") == "checkpoint" and "no_sampled_ancestor" not in record.get("details", {})


class Checkpoint:
    def __init__(self, path: Path, record: Mapping[str, Any], data: str) -> None:
        """`record` is the model's, and `data` a fingerprint of all that it is fitted on."""
        self._path = path
        self._record: dict[str, Any] = dict(record) | {
            "kind": "checkpoint",
            "details": record["details"] | {"data": data},
        }
        self._saved_at = -np.inf

    def save(self, state: State) -> None:
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            adata = ad.AnnData(
                uns={keys.STATE: {key: getattr(state, field) for key, field in _STORED_AS.items()}}
            )
            set_record(adata, self._record)
            write_h5ad(adata, self._path)
            self._saved_at = time.monotonic()

    def open(self, resume: bool) -> State | None:
        if not self._path.exists():
            if resume:
                logger.info(f"There is no checkpoint at {self._path}, so training starts from the beginning.")
            return None
        adata = read_h5ad(self._path, ("checkpoint",))  # so that no other kind of file is ever replaced
        if not resume:
            warn(
                f"Starting afresh, which replaces {self._path}. With `resume=True`, training goes on from it."
            )
            return None
        stored, ours = record_of(adata), self._record
        advice = "Use the same ones, or leave out `resume=True` to start afresh."
        before, now = _flat(stored["settings"]), _flat(_in_use(ours["settings"]))
        if changed := [
            f"{key} was {before.get(key)}, is {now[key]}"
            for key in now
            if before.get(key, now[key]) != now[key]
        ]:
            raise GsbError(
                f"The checkpoint {self._path} is from other settings: {'; '.join(changed[:5])}. {advice}"
            )
        if stored["details"]["data"] != ours["details"]["data"]:
            raise GsbError(f"The checkpoint {self._path} is from other data, or another prior. {advice}")
        state = State(**{field: adata.uns[keys.STATE][key] for key, field in _STORED_AS.items()})
        state.rounds_done = int(state.rounds_done)
        note_choice(f"Resuming after round {state.rounds_done}.")
        return state


def _in_use(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Without the sections of other trainers, whose defaults may have changed since the checkpoint."""
    fit = settings["fit"]
    used = {
        key: value for key, value in fit.items() if key == fit["trainer"] or not isinstance(value, Mapping)
    }
    # Every bridge trainer is judged on held-out couplings.
    return dict(settings) | {"fit": {"matching": {"block_size": fit["matching"]["block_size"]}} | used}


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        nested = isinstance(value, Mapping) and key != "time_map"
        flat |= _flat(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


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

"""What the pipeline's config asks for: which files, which jobs, and the flags of each."""

import difflib
from collections.abc import Mapping
from functools import reduce
from itertools import product
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

import anndata as ad
import h5py

import gsbcli
from gsbcli import UsageError

_SETTING_OF = {
    "time_key": "data.time_key",
    "label_key": "data.label_key",
    "condition_key": "data.condition_key",
    "replicate_key": "data.replicate_key",
    "shared_start": "data.shared_start",
    "batch_key": "preprocess.batch_key",
    "baseline": "compare.baseline",
    "held_out": "validate.times",
    "noises": "validate.noises",
    "seeds": "validate.seeds",
}
_KEYS = ("samples", "output", "settings", "resources", *_SETTING_OF)
_DEFAULT_NOISE = 0.1
_OWN_NOISE = "own"  # the settings' noise, or their reference's explicit parameters
_COLUMN_KEYS = ("time_key", "label_key", "condition_key", "replicate_key", "batch_key")


class _Cells(NamedTuple):
    inner_times: list[float]  # of any arm
    has_labels: bool
    has_genes: bool
    n_arms: int


def _path(value: object) -> Path:
    """A path that no command can take for a flag."""
    path = Path(str(value)).expanduser()
    return path.absolute() if str(path).startswith("-") else path


class Plan:
    def __init__(self, config: Mapping[str, Any]) -> None:
        for key in config.keys() - _KEYS:
            hints = [f" Did you mean {close!r}?" for close in difflib.get_close_matches(key, _KEYS, n=1)]
            raise UsageError(f"Unknown key {key!r} in the pipeline's config.{''.join(hints)}")
        samples, self.output = _path(config["samples"]), _path(config["output"])
        if {"{", "}"} & set(str(self.output)):
            raise UsageError(f"Snakemake reads braces as wildcards, so the output cannot be {self.output}.")
        file = _path(config["settings"]) if config["settings"] else None
        given = {key: config.get(key) for key in _SETTING_OF}
        for key in ("held_out", "noises"):
            if not isinstance(given[key], list | None):
                given[key] = [given[key]]
        self.settings = gsbcli.settings(file, {_SETTING_OF[key]: value for key, value in given.items()})
        self.sources = gsbcli.input_files(samples, config=self.settings)  # the sheet, then what it names
        named = [self.settings["growth"]["gene_sets"], self.settings["preprocess"]["metadata"]]
        named += [self.settings["fates"]["lineage"]]
        self.named_files = [Path(name) for name in named if isinstance(name, str)]
        lists = (self.settings[section]["gene_list"] for section in ("drivers", "trends"))
        self.gene_lists = [Path(name) for name in lists if name]
        if (self.output / "lineage.yaml").resolve() in [path.resolve() for path in self.named_files]:
            raise UsageError("The pipeline writes lineage.yaml itself. Give your edited copy another name.")
        self.noise = self.settings["noise"] or _DEFAULT_NOISE
        self.settings_flags = [f"--config={file}"] if file else []
        columns = self.settings["data"] | self.settings["preprocess"]
        self.column_flags = [
            f"--{key.replace('_', '-')}={columns[key]}" for key in _COLUMN_KEYS if columns[key]
        ]
        self.column_flags += ["--shared-start"] if columns["shared_start"] else []
        baseline = self.settings["compare"]["baseline"]
        self.compare_flags = [f"--baseline={baseline}"] if baseline else []
        self.fates_flags = ["--from=all"] if self.settings["fates"]["from"] is None else []
        self._described: _Cells | None = None

    def sections(self, *names: str) -> str:
        return repr({name: reduce(getitem, name.split("."), self.settings) for name in ("seed", *names)})

    def results(self, cells: str) -> list[str]:
        """The artifacts of the report that these cells allow."""
        _, has_labels, has_genes, n_arms = self._describe(cells)
        names = ["cells.h5ad", "model.h5ad", "prediction.h5ad", "metrics.yaml"]
        names += (
            ["validation.yaml"] if self.settings["run"]["validation"] and self.validation_jobs(cells) else []
        )
        names += ["lineage.yaml", "fates.h5ad"] if has_labels else []
        names += ["commitment.csv"] if has_labels and self._looks_ahead() else []
        names += ["comparison.csv"] if n_arms > 1 else []
        return names + (["drivers.csv", "trends.csv"] if has_labels and has_genes else [])

    def validation_jobs(self, cells: str) -> list[str]:
        asked = self.settings["validate"]
        seeds = range(self.settings["seed"], self.settings["seed"] + asked["seeds"])
        jobs = product(dict.fromkeys(asked["noises"] or [_OWN_NOISE]), self._held_out(cells), seeds)
        names = [f"time_{time}_noise_{noise}_seed_{seed}" for noise, time, seed in jobs]
        return names + (["clones"] if asked["clone_key"] else [])

    def held_out_flags(self, time: str, noise: str, seed: str) -> list[str]:
        # The empty clone key leaves the clones to their own job.
        flags = [f"--times={time}", "--seeds=1", f"--seed={seed}", "--clone-key="]
        return flags + ([] if noise == _OWN_NOISE else [f"--noises={noise}"])

    def clone_flags(self, cells: str) -> list[str]:
        """`gsb validate` always leaves out a time where it can, so this job is held to one."""
        asked = self.settings["validate"]
        flags = [f"--seeds={asked['seeds']}", *(f"--times={time}" for time in self._held_out(cells)[:1])]
        return flags + ([f"--noises={','.join(map(str, asked['noises']))}"] if asked["noises"] else [])

    def _looks_ahead(self) -> bool:
        """Whether the settings ask for fates, and not for origins."""
        start, end = self.settings["fates"]["from"], self.settings["fates"]["to"]
        return end is None or (isinstance(start, float) and start < end)

    def _held_out(self, cells: str) -> list[float]:
        return sorted(set(self.settings["validate"]["times"])) or self._describe(cells).inner_times

    def _describe(self, cells: str) -> _Cells:
        if self._described is None:
            with h5py.File(cells) as file:
                obs = ad.io.read_elem(file["obs"])
            arms, info = _times_of_arms(obs, self.settings["data"]), gsbcli.info(cells)
            inner = sorted({time for times in arms for time in times[1:-1]})
            self._described = _Cells(
                inner, bool(info["details"]["label_key"]), info["n_genes"] > 0, len(arms)
            )
        return self._described


def _times_of_arms(obs: Any, data: Mapping[str, Any]) -> list[list[float]]:
    times, key = obs["gsb_time"], data["condition_key"]
    shared = {times.min()} if data["shared_start"] else set()
    arms = times.groupby(obs[key], observed=True) if key else [(None, times)]
    picked = [set(own.tolist()) | shared for name, own in arms if data["condition"] in (None, str(name))]
    return [sorted(map(float, arm)) for arm in picked if len(arm) > 1]

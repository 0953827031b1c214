"""What the pipeline's config asks for: which files, which jobs, and the flags of each."""

import difflib
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import gsbcli
from gsbcli import UsageError

_SETTING_OF = {
    "time_key": "data.time_key",
    "label_key": "data.label_key",
    "held_out": "validate.times",
    "noises": "validate.noises",
    "seeds": "validate.seeds",
}
_KEYS = ("samples", "output", "settings", "resources", *_SETTING_OF)
_DEFAULT_NOISE = 0.1
_OWN_NOISE = "own"  # the settings' noise, or their reference's explicit parameters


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
        given = {key: config[key] for key in _SETTING_OF}
        for key in ("held_out", "noises"):
            if not isinstance(given[key], list | None):
                given[key] = [given[key]]
        self.settings = gsbcli.settings(file, {_SETTING_OF[key]: value for key, value in given.items()})
        self.sources = gsbcli.input_files(samples, config=self.settings)  # the sheet, then what it names
        named = [self.settings["growth"]["gene_sets"], self.settings["preprocess"]["metadata"]]
        self.named_files = [Path(name) for name in named if name]
        self.noise = self.settings["noise"] or _DEFAULT_NOISE
        self.settings_flags = [f"--config={file}"] if file else []
        columns = {key.replace("_", "-"): self.settings["data"][key] for key in ("time_key", "label_key")}
        self.column_flags = [f"--{flag}={name}" for flag, name in columns.items() if name]
        self.fates_flags = ["--from=all"] if self.settings["fates"]["from"] is None else []
        self._described: tuple[list[float], bool, bool] | None = None

    def sections(self, *names: str) -> str:
        return repr({name: self.settings[name] for name in ("seed", *names)})

    def results(self, cells: str) -> list[str]:
        """The artifacts of the report that these cells allow."""
        _, has_labels, has_genes = self._describe(cells)
        names = ["cells.h5ad", "model.h5ad", "prediction.h5ad", "metrics.yaml"]
        names += (
            ["validation.yaml"] if self.settings["run"]["validation"] and self.validation_jobs(cells) else []
        )
        names += ["fates.h5ad"] if has_labels else []
        return names + (["drivers.csv"] if has_labels and has_genes else [])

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

    def _held_out(self, cells: str) -> list[float]:
        return sorted(set(self.settings["validate"]["times"])) or self._describe(cells)[0][1:-1]

    def _describe(self, cells: str) -> tuple[list[float], bool, bool]:
        """The times of the cells, whether they have labels, and whether they have genes."""
        if self._described is None:
            info = gsbcli.info(cells)
            times = [entry["time"] for entry in info["times"]]
            self._described = times, bool(info["details"]["label_key"]), info["n_genes"] > 0
        return self._described

"""What the pipeline's config asks for: which files, which jobs, and the flags of each."""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

from gsbcli import console
from gsbcli.config.loading import load_config
from gsbcli.errors import UsageError, near_match
from gsbcli.io.cells import course_of, read_cells
from gsbcli.io.readers import input_paths

_SETTING_OF = {
    "time_key": "data.time_key",
    "label_key": "data.label_key",
    "held_out": "validate.times",
    "noises": "validate.noises",
    "seeds": "validate.seeds",
}
_KEYS = ("samples", "output", "settings", "resources", *_SETTING_OF)
_OWN_NOISE = "own"  # the settings' noise, or their reference's explicit parameters


def _path(value: object) -> Path:
    """A path that no command can take for a flag."""
    path = Path(str(value)).expanduser()
    return path.absolute() if str(path).startswith("-") else path


class Plan:
    def __init__(self, config: Mapping[str, Any]) -> None:
        for key in config.keys() - _KEYS:
            raise UsageError(f"Unknown key {key!r} in the pipeline's config.{near_match(key, _KEYS)}")
        samples, self.output = _path(config["samples"]), _path(config["output"])
        if {"{", "}"} & set(str(self.output)):
            raise UsageError(f"Snakemake reads braces as wildcards, so the output cannot be {self.output}.")
        file = _path(config["settings"]) if config["settings"] else None
        given = {key: config[key] for key in _SETTING_OF}
        for key in ("held_out", "noises"):
            if not isinstance(given[key], list | None):
                given[key] = [given[key]]
        self.settings = load_config(
            file,
            {_SETTING_OF[key]: value for key, value in given.items()},
            {setting: key for key, setting in _SETTING_OF.items()},
        )
        self.sources = input_paths([samples], self.settings)  # the sheet, then every file that it names
        self.settings_flags = [f"--config={file}"] if file else []
        columns = {"time-key": self.settings.data.time_key, "label-key": self.settings.data.label_key}
        self.column_flags = [f"--{flag}={name}" for flag, name in columns.items() if name]
        self.fates_flags = ["--from=all"] if self.settings.fates.start is None else []
        self._described: tuple[list[float], bool, bool] | None = None

    def sections(self, *names: str) -> str:
        return repr({name: self.settings.model_dump(by_alias=True)[name] for name in ("seed", *names)})

    def results(self, cells: str) -> list[str]:
        """The artifacts of the report that these cells allow."""
        _, has_labels, has_genes = self._describe(cells)
        names = ["cells.h5ad", "model.h5ad", "prediction.h5ad", "metrics.yaml"]
        names += ["validation.yaml"] if self.settings.run.validation and self.validation_jobs(cells) else []
        names += ["fates.h5ad"] if has_labels else []
        return names + (["drivers.csv"] if has_labels and has_genes else [])

    def validation_jobs(self, cells: str) -> list[str]:
        asked = self.settings.validation
        seeds = range(self.settings.seed, self.settings.seed + asked.seeds)
        jobs = product(dict.fromkeys(asked.noises or [_OWN_NOISE]), self._held_out(cells), seeds)
        names = [f"time_{time}_noise_{noise}_seed_{seed}" for noise, time, seed in jobs]
        return names + (["clones"] if asked.clone_key else [])

    def held_out_flags(self, time: str, noise: str, seed: str) -> list[str]:
        # The empty clone key leaves the clones to their own job.
        flags = [f"--times={time}", "--seeds=1", f"--seed={seed}", "--clone-key="]
        return flags + ([] if noise == _OWN_NOISE else [f"--noises={noise}"])

    def clone_flags(self, cells: str) -> list[str]:
        """`gsb validate` always leaves out a time where it can, so this job is held to one."""
        asked = self.settings.validation
        flags = [f"--seeds={asked.seeds}", *(f"--times={time}" for time in self._held_out(cells)[:1])]
        return flags + ([f"--noises={','.join(map(str, asked.noises))}"] if asked.noises else [])

    def _held_out(self, cells: str) -> list[float]:
        return sorted(set(self.settings.validation.times)) or self._describe(cells)[0][1:-1]

    def _describe(self, cells: str) -> tuple[list[float], bool, bool]:
        """The times of the cells, whether they have labels, and whether they have genes."""
        if self._described is None:
            with console.quietly():
                adata = read_cells(Path(cells), self.settings)
                course = course_of(adata, self.settings.data)[0]
            self._described = course.snapshot_times, course.labels is not None, adata.n_vars > 0
        return self._described

"""Settings for fates, and for what is made from them."""

from typing import Annotated, Literal

from pydantic import Field

from gsbcli.config.analyses import StartSettings
from gsbcli.config.fitting import Noise
from gsbcli.config.section import Count, Section


class FatesSettings(StartSettings):
    start: Literal["all"] | float | None = Field(default=None, alias="from")
    to: float | None = None
    sensitivity: bool = False
    method: Literal["couplings", "paths"] | None = None
    fate_noise: Noise | None = None
    proportions: Literal["auto", "trusted", "loose"] = "auto"
    terminal: tuple[str, ...] = ()
    clone_key: str | None = None

    @property
    def uses_paths(self) -> bool:
        return self.method == "paths" or (self.method is None and self.samples is not None)

    def coupling_arguments(self) -> list[str]:
        """The settings that are given and that only couplings can follow."""
        names = ("fate_noise", "proportions", "terminal", "clone_key")
        return [name for name in names if getattr(self, name) != FatesSettings.model_fields[name].default]


class DriversSettings(Section):
    trend_genes: Count | None = None


class PerturbSettings(StartSettings):
    start: float | None = Field(default=None, alias="from")
    to: float | None = None
    z_scores: dict[str, float] = Field(default={}, alias="set")


class ExportSettings(Section):
    max_cells: Annotated[int, Field(ge=2)] | None = None

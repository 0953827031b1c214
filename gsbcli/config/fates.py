"""Settings for fates, and for what is made from them."""

from typing import Annotated, Literal

from pydantic import Field

from gsbcli.config.analyses import StartSettings
from gsbcli.config.section import Count, Section


class FatesSettings(StartSettings):
    start: Literal["all"] | float | None = Field(default=None, alias="from")
    to: float | None = None
    sensitivity: bool = False


class DriversSettings(Section):
    trend_genes: Count | None = None


class PerturbSettings(StartSettings):
    start: float | None = Field(default=None, alias="from")
    to: float | None = None
    z_scores: dict[str, float] = Field(default={}, alias="set")


class ExportSettings(Section):
    max_cells: Annotated[int, Field(ge=2)] | None = None

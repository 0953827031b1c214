"""Settings for the commands that question a model."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from gsbcli.config.fitting import Noise
from gsbcli.config.section import Count, Positive, Section
from gsbcli.data.lineage import Lineage, edges_in

OF_COUPLINGS = ("fate_noise", "proportions", "terminal", "lineage")  # these shape a model's paths too


class ChosenCells(Section):
    """Which cells to start from."""

    start_labels: tuple[str, ...] = ()
    start_cells: str | tuple[str, ...] | None = None  # a file of names, or the names


class TraceSettings(ChosenCells):
    start: float | None = Field(default=None, alias="from")


class StartSettings(ChosenCells):
    samples: Count | None = None


class PredictSettings(StartSettings):
    start: float | None = Field(default=None, alias="from")
    to: tuple[float, ...] = ()
    genes: bool = False
    counts: bool = False
    deterministic: bool = False


class GenerateSettings(Section):
    samples: Count = 1000
    genes: bool = False


class EvaluateSettings(Section):
    max_cells: Annotated[int, Field(ge=2, le=10_000)] = 1500
    epsilon: Positive | None = None


class ValidateSettings(Section):
    seeds: Annotated[Count, Field(le=100)] = 3
    noises: tuple[Positive, ...] = ()
    times: tuple[float, ...] = ()
    clone_key: str | None = None


class AnnotateSettings(Section):
    embedding: Literal["auto", "phate", "diffmap"] = "auto"
    n_components: Annotated[int, Field(ge=2, le=100)] = 10
    n_clusters: Annotated[int, Field(ge=2, le=1000)] = 30
    max_cells: Annotated[int, Field(ge=20)] = 10_000  # that are embedded; the others follow their neighbours
    map: str | None = None


class RunSettings(Section):
    validation: bool = True
    verbose: bool = False


class ReportSettings(Section):
    basis: str | None = None


class CompareSettings(Section):
    baseline: str | None = None
    to: float | None = None


class FatesSettings(StartSettings):
    start: Literal["all"] | float | None = Field(default=None, alias="from")
    to: float | None = None
    sensitivity: bool = False
    method: Literal["couplings", "paths"] | None = None
    fate_noise: Noise | None = None
    proportions: Literal["auto", "trusted", "loose"] = "auto"
    terminal: tuple[str, ...] = ()
    lineage: str | list[dict[str, str]] | None = None  # a file, or the edges
    clone_key: str | None = None

    @field_validator("lineage", mode="before")
    @classmethod
    def _as_edges(cls, given: object) -> object:
        if given is None or isinstance(given, str):
            return given
        return [{"from": parent, "to": child} for parent, child in edges_in(given)]

    @property
    def uses_paths(self) -> bool:
        return self.method == "paths" or (self.method is None and self.samples is not None)

    def coupling_arguments(self) -> list[str]:
        """The settings that are given and that only couplings can follow."""
        names = (*OF_COUPLINGS, "clone_key")
        return [name for name in names if getattr(self, name) != FatesSettings.model_fields[name].default]

    def for_paths(self, graph: Lineage | None) -> dict[str, Any]:
        """What a model records. It keeps the user's edges themselves, as their file may change or go."""
        stored = self.model_dump(include=set(OF_COUPLINGS), mode="json")
        if graph and graph.given:
            stored["lineage"] = [{"from": edge.parent, "to": edge.child} for edge in graph.edges]
        return stored

    def or_as_fitted(self, record: Mapping[str, Any]) -> "FatesSettings":
        """What is not chosen here is as the model of `record` was fitted, so that fates and paths agree."""
        fitted = FatesSettings.model_validate(record.get("settings", {}).get("fates", {}))
        unchosen = fitted.model_fields_set - self.model_fields_set
        return self.model_copy(update={name: vars(fitted)[name] for name in unchosen})


class DriversSettings(Section):
    fate: tuple[str, ...] = ()
    versus: tuple[str, ...] = ()
    at: float | None = None
    gene_list: str | None = None
    trend_genes: Count | None = None


class TrendsSettings(Section):
    genes: tuple[str, ...] = ()
    gene_list: str | None = None
    by: Literal["fate", "label", "condition", "all"] | None = None


class PerturbSettings(StartSettings):
    start: float | None = Field(default=None, alias="from")
    to: float | None = None
    z_scores: dict[str, float] = Field(default={}, alias="set")


class ExportSettings(Section):
    max_cells: Annotated[int, Field(ge=2)] | None = None

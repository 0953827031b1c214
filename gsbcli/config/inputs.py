"""Settings for reading cells and preprocessing them."""

import codecs
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from gsbcli.config.section import Count, Positive, Section

Threshold = Annotated[float, Field(ge=0)]


class DataSettings(Section):
    """Where a file keeps its times, labels and embedding, and what a reader cannot always tell."""

    time_key: str | None = None
    label_key: str | None = None
    condition_key: str | None = None
    replicate_key: str | None = None
    condition: str | None = None  # the one arm to work on
    shared_start: bool = False
    use_rep: str | None = None
    n_dims: Count | None = None
    time_map: dict[str, float] = {}  # noqa: RUF012
    drop_times: tuple[str, ...] = ()
    assay: str | None = None
    layer: str | None = None
    content: Literal["auto", "counts", "normalised", "logged", "scaled", "coordinates"] = "auto"
    cofactor: Positive | None = None
    gene_key: str | None = None
    genome: str | None = None
    genes_in: Literal["rows", "columns"] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None

    @field_validator("content", mode="before")
    @classmethod
    def _either_spelling(cls, value: object) -> object:
        return "normalised" if value == "normalized" else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            codecs.encode("", name or "utf-8").decode(name or "utf-8")
        except (LookupError, TypeError, AttributeError):
            raise ValueError("not a text encoding; cp1252, latin-1 and utf-16 are some") from None
        return name


class PreprocessSettings(Section):
    times: tuple[str, ...] = ()
    metadata: str | None = None
    cell_key: str | None = None
    qc: Literal["adaptive", "fixed"] = "adaptive"
    qc_mads: Positive = 3.5
    min_counts: Threshold | None = None
    max_counts: Threshold | None = None
    min_genes: Annotated[int, Field(ge=0)] | None = None
    max_mito_percent: Annotated[float, Field(ge=0, le=100)] | None = None
    mito_prefixes: tuple[Annotated[str, Field(min_length=1)], ...] = ("MT-", "mt:")
    min_cells: Annotated[int, Field(ge=0)] = 3
    target_sum: Positive | None = None
    n_top_genes: Count = 4000
    n_components: Count = 30
    exclude_genes: str | list[str] | None = None  # a file, or the names
    regress_out: tuple[str, ...] = ()
    batch_key: str | None = None
    umap: bool = False
    find_states: bool = False
    stream: Literal["auto", "always", "never"] = "auto"
    chunk_cells: Count | None = None
    scheduler: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_counts is not None and self.max_counts < (self.min_counts or 0):
            raise ValueError("`max_counts=` is below `min_counts=`")
        if self.scheduler and self.stream == "never":
            raise ValueError("`scheduler=` works by streaming, but `stream=` is 'never'")
        return self

    def named_files(self) -> list[Path]:
        return [Path(name) for name in (self.metadata, self.exclude_genes) if name and isinstance(name, str)]


class InputSettings(Section):
    """The sections that shape a cells file."""

    data: DataSettings = Field(default_factory=DataSettings)
    preprocess: PreprocessSettings = Field(default_factory=PreprocessSettings)


class SimulateSettings(Section):
    n_cells: Annotated[Count, Field(le=20_000_000)] | None = None
    n_genes: Annotated[Count, Field(le=100_000)] | None = None
    conditions: Annotated[Count, Field(le=1000)] | tuple[str, ...] | None = None  # how many, or their names
    fate_shift: float | None = None
    replicates: Annotated[Count, Field(le=1000)] | None = None
    batches: Annotated[Count, Field(le=100)] | None = None
    cascade: bool | None = None

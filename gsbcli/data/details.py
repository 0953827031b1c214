"""What a file records of how it was made, as types. The names of the fields are the keys on disk."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from gsbcli.data import keys
from gsbcli.errors import GsbError, listing


class _Stored(BaseModel):
    """A key that a file lacks stays absent when it is written again, and one that is unknown here stays."""

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True, coerce_numbers_to_str=True)

    def stored(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class Details(_Stored):
    """Each step hands on those of the step before it, and adds its own."""

    # How the cells were read.
    use_rep: str = keys.PCA
    n_dims: int | None = None
    time_key: str | None = None
    label_key: str | None = None
    condition_key: str | None = None
    replicate_key: str | None = None
    shared_start: bool = False
    condition: str | None = None  # of one arm
    conditions: list[str] = []  # of a file that joins several
    annotation: dict[str, Any] = {}  # the settings of the clusters, and their names
    # How they were fitted.
    times: list[float] = []
    held_out: list[float] = []
    trainer: str | None = None
    from_noise: bool = False
    gaussian_prior: bool = True
    reference: str | None = None
    noise: list[float] | float = []  # of each interval of a model, or the one of a result
    explicit_noise: bool | None = None  # format 1 does not say
    no_sampled_ancestor: dict[str, list[float]] = {}  # the labels that no path reaches, and at which times
    # What a result knows of its model, so that later steps need neither flags nor the model's file.
    data: Any = None  # that section of the settings; in a checkpoint, a digest of the cells
    landmarks: dict[str, list[float]] = {}  # see `provenance.witness_cells`
    embedding_mark: list[float] | None = None
    # Where paths start.
    start: float | None = None
    subset: bool = False


class CloneSkill(_Stored):
    """Skill is 1 − the squared error against the sisters ÷ that of the composition."""

    verdict: str
    beats_composition: bool
    skill: float
    skill_without_clones: float
    gain: float
    standard_error: float
    n_clones: int
    n_cells: int


class OtherNoise(_Stored):
    noise: float
    mean_total_variation: float
    share_with_other_top_fate: float
    shares: list[float]


class DoubtfulFate(_Stored):
    fate: str
    hangs_on: Literal["edge", "cells"]  # a doubtful edge of the lineage graph, or few cells
    reason: str


class FateMethod(_Stored):
    """What an estimator of fates chose, and what it doubts."""

    method: Literal["couplings", "paths"] = "paths"  # format 1 had no other
    resamples: int = 0
    proportions: str | None = None
    proportions_reason: str | None = None
    terminal: list[str] = []
    edges: list[dict[str, str]] = []  # of the lineage graph that was followed, each with `from` and `to`
    doubtful_fates: list[DoubtfulFate] = []
    warnings: list[str] = []
    clones: CloneSkill | None = None


class FatesDetails(Details, FateMethod):
    noise: float
    starts: list[float]
    end: float
    samples: int
    labels: list[str]
    shares: list[float] = []  # format 1 has none
    sensitivity: list[OtherNoise] = []

    @property
    def word(self) -> str:
        return "origin" if self.end < self.starts[0] else "fate"


def details_in(record: Mapping[str, Any]) -> Details:
    """All are at their defaults for data that gsb did not write."""
    kind = FatesDetails if record.get("kind") == "fates" else Details
    try:
        return kind.model_validate(record.get("details") or {})
    except ValidationError as error:
        key = listing(error.errors()[0]["loc"][:1])
        raise GsbError(f"The file's record is damaged at {key}. Make the file again.") from error

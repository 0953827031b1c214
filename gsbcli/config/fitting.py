"""Settings for the prior and for training."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gsbcli.config.inputs import DataSettings
from gsbcli.config.section import Count, Positive, Section

Share = Annotated[float, Field(ge=0, lt=1)]
Noise = Annotated[float, Field(ge=1e-9, le=1e6)]
DEFAULT_NOISE = 0.1
ReferenceName = Literal["bm", "ve", "vp", "subvp", "ou", "bdt"]

REFERENCE_PARAMETERS = {
    "bm": ("volatility",),
    "ve": ("sigma_min", "sigma_max"),
    "vp": ("beta_min", "beta_max", "scale"),
    "subvp": ("beta_min", "beta_max", "scale"),
    "ou": ("rate", "shift", "volatility"),
    "bdt": ("shift", "volatility"),
}
# The parameters that fix the amount of noise, and so replace `noise`.
NOISE_PARAMETERS = ("volatility", "sigma_min", "sigma_max", "beta_min", "beta_max", "scale")


class ReferenceSettings(Section):
    name: ReferenceName = "bm"
    volatility: Positive | None = None
    sigma_min: Positive | None = None
    sigma_max: Positive | None = None
    beta_min: Annotated[float, Field(ge=0)] | None = None
    beta_max: Annotated[float, Field(gt=0, le=50)] | None = None
    scale: Positive | None = None
    rate: Annotated[float, Field(gt=0, le=20)] | None = None
    shift: list[float] | list[list[float]] | None = None

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        allowed = REFERENCE_PARAMETERS[self.name]
        for parameter in self.parameters():
            if parameter not in allowed:
                raise ValueError(f"{self.name} takes {', '.join(allowed)}, not {parameter}")
        if self.sigma_min and not (self.sigma_max and self.sigma_min < self.sigma_max):
            raise ValueError("sigma_min needs a larger sigma_max")
        if (self.beta_min is not None or self.scale) and (self.beta_max or -1) < (self.beta_min or 0):
            raise ValueError("beta_min and scale need a beta_max, at least as large as beta_min")
        return self

    def parameters(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude={"name"})

    def fixes_noise(self) -> bool:
        return any(name in NOISE_PARAMETERS for name in self.parameters())

    def without_noise(self) -> "ReferenceSettings":
        return self.model_copy(update=dict.fromkeys(NOISE_PARAMETERS))


class GrowthSettings(Section):
    """At most one source: a column, gene sets, or unbalanced transport."""

    key: str | None = None
    gene_sets: str | None = None
    estimate: bool = False
    proliferation_set: str | None = None
    apoptosis_set: str | None = None
    time_unit: Literal["minutes", "hours", "days", "weeks"] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.key) + bool(self.gene_sets) + self.estimate > 1:
            raise ValueError("give one of `growth_key=`, `growth_genes=` and `estimate_growth=True`")
        return self


class MomentsSettings(Section):
    shrinkage: Literal["none", "ledoit-wolf"] = "none"


class TrainingSettings(Section):
    width: Annotated[Count, Field(le=4096)] = 64
    depth: Annotated[Count, Field(le=32)] = 3
    batch_size: Annotated[Count, Field(le=65536)] = 256
    learning_rate: Positive = 4e-3
    betas: tuple[Share, Share] = (0.9, 0.99)
    ema_decay: Share = 0.98


class RegressionSettings(TrainingSettings):
    max_steps: Count = 6000
    patience: Count = 3


class MatchingSettings(RegressionSettings):
    max_steps: Count = 1200
    block_size: Annotated[int, Field(ge=2, le=4096)] = 256


class LikelihoodSettings(TrainingSettings):
    width: Annotated[Count, Field(le=4096)] = 128
    depth: Annotated[Count, Field(le=32)] = 4
    batch_size: Annotated[Count, Field(le=65536)] = 512
    learning_rate: Positive = 2e-3
    betas: tuple[Share, Share] = (0.5, 0.9)
    ema_decay: Share = 0.99
    pretrain_steps: Annotated[int, Field(ge=0)] = 800
    outer_iterations: Annotated[int, Field(ge=0)] = 5
    inner_steps: Count = 200
    cache_every: Count = 200
    cache_paths: Annotated[Count, Field(le=100_000)] = 4096
    patience: Count = 2
    schedule: Literal["cosine", "constant"] = "cosine"
    divergence: Literal["auto", "exact", "hutchinson"] = "auto"


class ScoreSettings(RegressionSettings):
    width: Annotated[Count, Field(le=4096)] = 128
    patience: Count = 5


class FitSettings(Section):
    trainer: Literal["matching", "likelihood", "none", "score"] = "matching"
    hold_out: tuple[float, ...] = ()
    from_noise: bool = False
    times: tuple[float, ...] = ()
    gaussian_prior: bool = True
    mean_path: Literal["auto", "curved", "straight"] = "auto"
    cell_paths: Literal["auto", "curved", "straight"] = "auto"
    validation_share: Annotated[float, Field(gt=0, le=0.5)] = 0.2
    matching: MatchingSettings = Field(default_factory=MatchingSettings)
    likelihood: LikelihoodSettings = Field(default_factory=LikelihoodSettings)
    score: ScoreSettings = Field(default_factory=ScoreSettings)

    @property
    def curved(self) -> bool:
        return self._curves(self.mean_path)

    @property
    def detours(self) -> bool:
        return self._curves(self.cell_paths) and (self.curved or self.cell_paths == "curved")

    def _curves(self, asked: str) -> bool:
        """Unless asked, the paper's methods stay as the paper has them."""
        usual = self.trainer == "matching" and self.gaussian_prior
        return not self.from_noise and (usual if asked == "auto" else asked == "curved")


class ModelSettings(Section):
    """The sections that shape a model."""

    noise: Noise = DEFAULT_NOISE
    reference: ReferenceSettings = Field(default_factory=ReferenceSettings)
    growth: GrowthSettings = Field(default_factory=GrowthSettings)
    data: DataSettings = Field(default_factory=DataSettings)
    moments: MomentsSettings = Field(default_factory=MomentsSettings)
    fit: FitSettings = Field(default_factory=FitSettings)

    @property
    def explicit_noise(self) -> bool:
        """Whether the user chose the noise, as a number or through the reference's parameters."""
        return "noise" in self.model_fields_set or self.reference.fixes_noise()

    def at_noise(self, noise: float) -> "ModelSettings":
        return self.model_copy(update={"noise": noise, "reference": self.reference.without_noise()})

    def with_all_times(self) -> "ModelSettings":
        return self.model_copy(update={"fit": self.fit.model_copy(update={"hold_out": (), "times": ()})})

    def untrained(self) -> "ModelSettings":
        plain = {"trainer": "none", "mean_path": "straight", "cell_paths": "straight"}
        return self.model_copy(update={"fit": self.fit.model_copy(update=plain)})

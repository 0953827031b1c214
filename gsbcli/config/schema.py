"""The whole config: shared settings at the top level, then a section for each command."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from gsbcli.config import analyses, fitting
from gsbcli.config.analyses import DriversSettings, ExportSettings, FatesSettings, PerturbSettings
from gsbcli.config.inputs import DataSettings, InputSettings, PreprocessSettings, SimulateSettings
from gsbcli.config.section import Count, Runtime, Section


class Config(Section):
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    threads: Annotated[Count, Field(le=4096)] | None = None
    device: Annotated[str, Field(pattern=r"^(auto|cpu|mps|cuda(:\d+)?)$")] = "auto"
    quiet: bool = False
    noise: fitting.Noise = fitting.DEFAULT_NOISE
    reference: fitting.ReferenceSettings = Field(default_factory=fitting.ReferenceSettings)
    growth: fitting.GrowthSettings = Field(default_factory=fitting.GrowthSettings)
    data: DataSettings = Field(default_factory=DataSettings)
    preprocess: PreprocessSettings = Field(default_factory=PreprocessSettings)
    moments: fitting.MomentsSettings = Field(default_factory=fitting.MomentsSettings)
    fit: fitting.FitSettings = Field(default_factory=fitting.FitSettings)
    predict: analyses.PredictSettings = Field(default_factory=analyses.PredictSettings)
    generate: analyses.GenerateSettings = Field(default_factory=analyses.GenerateSettings)
    evaluate: analyses.EvaluateSettings = Field(default_factory=analyses.EvaluateSettings)
    fates: FatesSettings = Field(default_factory=FatesSettings)
    drivers: DriversSettings = Field(default_factory=DriversSettings)
    trends: analyses.TrendsSettings = Field(default_factory=analyses.TrendsSettings)
    perturb: PerturbSettings = Field(default_factory=PerturbSettings)
    trace: analyses.TraceSettings = Field(default_factory=analyses.TraceSettings)
    compare: analyses.CompareSettings = Field(default_factory=analyses.CompareSettings)
    annotate: analyses.AnnotateSettings = Field(default_factory=analyses.AnnotateSettings)
    export: ExportSettings = Field(default_factory=ExportSettings)
    simulate: SimulateSettings = Field(default_factory=SimulateSettings)
    report: analyses.ReportSettings = Field(default_factory=analyses.ReportSettings)
    run: analyses.RunSettings = Field(default_factory=analyses.RunSettings)
    # Pydantic has a method of the name that the config file uses.
    validation: analyses.ValidateSettings = Field(default_factory=analyses.ValidateSettings, alias="validate")

    @property
    def runtime(self) -> Runtime:
        return Runtime(self.seed, self.device, self.threads)

    @property
    def for_inputs(self) -> InputSettings:
        return InputSettings(data=self.data, preprocess=self.preprocess)

    @property
    def for_model(self) -> fitting.ModelSettings:
        given = self.model_fields_set & set(fitting.ModelSettings.model_fields)
        return fitting.ModelSettings(**{name: getattr(self, name) for name in given})

    def as_chosen(self) -> dict[str, Any]:
        """Every setting. A chosen noise also sets the fates' level, so the default must not pass for one."""
        unchosen = {} if "noise" in self.model_fields_set else {"noise": None}
        return self.model_dump(mode="json", by_alias=True) | unchosen

    def gene_lists(self) -> list[Path]:
        """Apart from `named_files`, since no fit hangs on them. Asking does not count as using them."""
        return [Path(name) for section in (self.drivers, self.trends) if (name := vars(section)["gene_list"])]

    def named_files(self) -> list[Path]:
        """Inputs that are named in the settings, and so must not be written over."""
        names = [*self.preprocess.named_files(), self.growth.gene_sets, self.annotate.map]
        names += [self.fates.lineage] if isinstance(self.fates.lineage, str) else []
        names += [
            section.start_cells
            for section in (self.predict, self.fates, self.perturb, self.trace)
            if isinstance(section.start_cells, str)
        ]
        return [Path(name) for name in names if name]

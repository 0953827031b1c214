"""The whole config: shared settings at the top level, then a section for each command."""

from typing import Annotated

from pydantic import Field

from gsbcli.config.inputs import DataSettings, PreprocessSettings
from gsbcli.config.section import Count, Section


class Config(Section):
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    threads: Annotated[Count, Field(le=4096)] | None = None
    device: Annotated[str, Field(pattern=r"^(auto|cpu|mps|cuda(:\d+)?)$")] = "auto"
    quiet: bool = False
    data: DataSettings = Field(default_factory=DataSettings)
    preprocess: PreprocessSettings = Field(default_factory=PreprocessSettings)

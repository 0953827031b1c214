"""What every section of the config shares, and every computation."""

from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Count = Annotated[int, Field(gt=0)]
Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


@dataclass(frozen=True)
class Runtime:
    seed: int = 0
    device: str = "auto"
    threads: int | None = None

    def seeded(self, count: int) -> list["Runtime"]:
        """`count` of them, with seeds that count up from this one's."""
        return [replace(self, seed=(self.seed + number) % 2**32) for number in range(count)]

"""The settings that every computation shares."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Runtime:
    seed: int = 0
    device: str = "auto"
    threads: int | None = None

    def seeded(self, count: int) -> list["Runtime"]:
        """`count` of them, with seeds that count up from this one's."""
        return [replace(self, seed=(self.seed + number) % 2**32) for number in range(count)]

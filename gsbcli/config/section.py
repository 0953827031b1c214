"""What every section of the config shares, and every computation."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from gsbcli.log import warn

Count = Annotated[int, Field(gt=0)]
Positive = Annotated[float, Field(gt=0)]
_unread: ContextVar[dict[tuple[type, str], tuple[Any, str]] | None] = ContextVar("unread", default=None)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    if not TYPE_CHECKING:  # or any misspelt setting would pass for an attribute

        def __getattribute__(self, name: str) -> Any:
            value = super().__getattribute__(name)
            if (unread := _unread.get()) and (given := unread.get((type(self), name))) and given[0] == value:
                unread.pop((type(self), name), None)
            return value


@contextmanager
def warning_of_unread(config: Section, given: Mapping[str, str]) -> Iterator[None]:
    """Warn of each argument that nothing inside looks at, and that so can have had no effect.

    `given` maps the dotted keys that arguments have set in `config` to what the user calls them.
    """
    unread, sections = {}, {field.alias or name: name for name, field in type(config).model_fields.items()}
    for key in (key for key in given if "." in key):  # the seed, threads and so on apply everywhere
        section = getattr(config, sections[key.partition(".")[0]])
        for name, field in type(section).model_fields.items():
            if (field.alias or name) == key.partition(".")[2] and vars(section)[name] != field.default:
                unread[type(section), name] = vars(section)[name], given[key]
    token = _unread.set(unread if given else _unread.get())
    try:
        yield
    finally:
        _unread.reset(token)
    if names := [name for _, name in unread.values()]:
        verb = "have" if names[1:] else "has"
        warn(f"{', '.join(names)} {verb} no effect with this input and these other settings.")


def has_no_effect(section: Section, *names: str) -> None:
    """Call it first, for settings that will be checked but cannot change the result."""
    unread = _unread.get() or {}
    for key in unread.keys() & {(type(section), name) for name in names}:
        unread[key] = object(), unread[key][1]


def count_all_as_read() -> None:
    """For work that is skipped because it was done before, with the same settings."""
    (_unread.get() or {}).clear()


@dataclass(frozen=True)
class Runtime:
    seed: int = 0
    device: str = "auto"
    threads: int | None = None

    def seeded(self, count: int) -> list["Runtime"]:
        """`count` of them, with seeds that count up from this one's."""
        return [replace(self, seed=(self.seed + number) % 2**32) for number in range(count)]

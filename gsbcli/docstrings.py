"""Fill docstrings with the text of parameters that several public functions share."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
_PLACEHOLDER = "{shared}"


def documenter(shared: Mapping[str, str]) -> Callable[[Function], Function]:
    """A decorator that replaces `{shared}` with the text of each parameter that is not explained yet."""

    def documented(function: Function) -> Function:
        text = inspect.cleandoc(function.__doc__ or "")
        if _PLACEHOLDER in text:  # Python can be told to drop docstrings
            own = set(re.findall(r"^\w+$", text, re.MULTILINE))
            entries = [
                f"{name}\n{textwrap.indent(textwrap.fill(shared[name], 96), '    ')}"
                for name in inspect.signature(function).parameters
                if name not in own
            ]
            function.__doc__ = text.replace(_PLACEHOLDER, "\n".join(entries))
        return function

    return documented

"""Turn a library message's Python into the command line's: `to=9` into --to 9."""

import re

# Filled as the commands register. Anything else between backticks is the user's own text.
KNOWN_FLAGS: set[str] = set()
_FLAG_OF = {
    "start": "--from",
    "start_labels": "--start-label",
    "time_map": "--map-time",
    "drop_times": "--drop-time",
    "mito_prefixes": "--mito-prefix",
    "lineage_map": "--map",
    "z_scores": "--set",
    "gaussian_prior": "--no-gaussian-prior",
}
_ARGUMENT = re.compile(r"`([a-z_]+)=([^`\n]*)`")
_COMMAND_OF = {"datasets": "simulate", "write_report": "report"}


def flag_of(argument: str) -> str:
    return _FLAG_OF.get(argument, f"--{argument.replace('_', '-')}")


def for_command_line(message: str) -> str:
    return _with_commands(_ARGUMENT.sub(lambda one: _as_flag(one) if _is_known(one) else one[0], message))


def for_page(message: str) -> str:
    """The same, with flags between backticks. A page that is written from Python knows of no commands."""

    def as_code(argument: re.Match[str]) -> str:
        return f"`{_as_flag(argument)}`" if not KNOWN_FLAGS or _is_known(argument) else argument[0]

    return _with_commands(_ARGUMENT.sub(as_code, message))


def _with_commands(message: str) -> str:
    return re.sub(r"`gsbcli\.([a-z_]+)`", lambda name: f"`gsb {_COMMAND_OF.get(name[1], name[1])}`", message)


def _is_known(argument: re.Match[str]) -> bool:
    return flag_of(argument[1]) in KNOWN_FLAGS


def _as_flag(argument: re.Match[str]) -> str:
    flag, value = flag_of(argument[1]), argument[2]
    if value in ("", "True", "False"):
        return flag
    value = re.sub(r"^\{(\w+): (\w+)\}$", r"\1=\2", value)
    return f"{flag} " + re.sub(r"^'([a-zA-Z]+)'$", r"\1", value)

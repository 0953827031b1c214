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
_COMMAND_OF = {"datasets": "simulate", "write_report": "report"}


def flag_of(argument: str) -> str:
    return _FLAG_OF.get(argument, f"--{argument.replace('_', '-')}")


def for_command_line(message: str) -> str:
    message = re.sub(r"`([a-z_]+)=([^`\n]*)`", _as_flag, message)
    return re.sub(r"`gsbcli\.([a-z_]+)`", lambda name: f"`gsb {_COMMAND_OF.get(name[1], name[1])}`", message)


def _as_flag(argument: re.Match[str]) -> str:
    flag, value = flag_of(argument[1]), argument[2]
    if flag not in KNOWN_FLAGS:
        return argument[0]
    if value in ("", "True", "False"):
        return flag
    value = re.sub(r"^\{(\w+): (\w+)\}$", r"\1=\2", value)
    return f"{flag} " + re.sub(r"^'([a-zA-Z]+)'$", r"\1", value)

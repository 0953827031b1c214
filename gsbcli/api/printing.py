"""Results that print as a few lines, and are otherwise the dict that they always were."""

from collections.abc import Mapping
from typing import Any

import yaml

from gsbcli.data import keys
from gsbcli.errors import listing

_MOST_LINES = 12
_SHOWN = ("condition", "time", "start", "end", "n_cells", "noise", "w1", "energy", "verdict")


class Content(dict[str, Any]):
    """What a YAML artifact holds. `dict(content)` prints all of it."""

    def __repr__(self) -> str:
        entries: list[Any] = next(
            (self[key] for key in ("times", "intervals", "snapshots") if key in self), []
        )
        lines = [f"gsb {self.get(keys.RECORD, {}).get('kind')}: a dict of {listing(self)}"]
        lines += [f"  {_line(entry)}" for entry in entries[:_MOST_LINES]]
        return "\n".join(lines + [f"  and {len(entries) - _MOST_LINES} more"] * (len(entries) > _MOST_LINES))

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(repr(self))  # or IPython would lay it out as any dict


class LineageContent(Content):
    def __repr__(self) -> str:
        edges = [
            f"  {edge['from']} → {edge['to']}"
            + (f", support {edge['support']:.0%}" if "support" in edge else "")
            for edge in self["edges"]
        ]
        more = [f"  and {len(edges) - _MOST_LINES} more"] * (len(edges) > _MOST_LINES)
        ends = [
            f"  {key}: {listing(self[key])}" for key in ("terminal", "no_sampled_ancestor") if self.get(key)
        ]
        return "\n".join([f"gsb lineage: a dict of {listing(self)}", *edges[:_MOST_LINES], *more, *ends])


def _line(entry: Mapping[str, Any]) -> str:
    values = {key: entry[key] for key in _SHOWN if key in entry}
    return ", ".join(
        f"{key} {f'{one:.4g}' if isinstance(one, float) else one}" for key, one in values.items()
    )


for _name in ("Dumper", "SafeDumper", "CDumper", "CSafeDumper"):  # so that scripts can still dump it
    for _kind in (Content, LineageContent):
        getattr(yaml, _name, yaml.Dumper).add_representer(_kind, yaml.SafeDumper.represent_dict)

"""The YAML map from clusters to sub-branches to branches."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gsbcli import limits
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.log import warn
from gsbcli.yaml_text import read_yaml

_KEYS = ("fingerprint", "clusters", "subbranches", "branches")
_TEMPLATE = """\
# Write a sub-branch's name after each cluster's colon. Clusters may share a name; a blank stays unlabelled.
# Then give this file to `gsb annotate --map`, with the .h5ad that was written beside it.
# Made with: {settings}

fingerprint: {fingerprint} # ties this map to these clusters

clusters:
{clusters}

# Group sub-branches into branches, if you wish. One that is in no group is a branch of its own.
branches:
  # Mesoderm: [cardiac, smooth muscle]
"""


@dataclass(frozen=True)
class LineageMap:
    path: Path
    fingerprint: str | None
    subbranch_of: dict[str, str]  # by cluster
    branch_of: dict[str, str]  # by sub-branch

    def check_against(self, clusters: list[str], fingerprint: str | None) -> None:
        if self.fingerprint and fingerprint and self.fingerprint != fingerprint:
            raise UsageError(
                f"{self.path} was made for other clusters (its fingerprint is {self.fingerprint}, theirs is "
                f"{fingerprint}).\nGive it the .h5ad that was written beside it, or the same cells, `seed=`, "
                "`embedding=` and `n_clusters=`."
            )
        # With the same fingerprint, a missing cluster has only been filtered out since.
        matched = self.fingerprint and fingerprint
        if not matched and (unknown := [name for name in self.subbranch_of if name not in clusters]):
            raise UsageError(
                f"{self.path} names cluster {listing(unknown)}, but the {len(clusters)} clusters here are "
                f"{clusters[0]} to {clusters[-1]}. Check the map and `n_clusters=`."
            )
        if matched and (unknown := [name for name in self.subbranch_of if name not in clusters]):
            warn(f"{self.path} names cluster {listing(unknown)}, which no cell here is in.")
        if not matched:
            warn(
                f"Nothing shows that {self.path} was made for these clusters: a fingerprint is missing. "
                "Numbers from another k-means run give wrong labels."
            )
        if blank := [name for name in clusters if name not in self.subbranch_of]:
            warn(f"{self.path} does not name cluster {listing(blank)}, so those cells stay unlabelled.")


def template(lines: Mapping[str, str], fingerprint: str, settings: str) -> str:
    def comment(text: str) -> str:
        return "".join(letter if letter.isprintable() else " " for letter in text[:300])

    clusters = "\n".join(f"  {name + ':':<12} # {comment(line)}" for name, line in lines.items())
    return _TEMPLATE.format(settings=comment(settings), fingerprint=fingerprint, clusters=clusters)


def read_map(path: Path) -> LineageMap:
    content = _content(path)
    if unknown := [key for key in content if key not in _KEYS]:
        raise UsageError(
            f"{path} has the unknown key {unknown[0]!r}.{near_match(unknown[0], _KEYS)} "
            f"A map has {listing(_KEYS)}."
        )
    named = [
        (cluster, name)
        for cluster, name in _part(content, "clusters", path).items()
        if name not in (None, "")
    ]
    subbranch_of = _once([*named, *_members(content, "subbranches", path)], "Cluster", path)
    if not subbranch_of:
        raise UsageError(
            f"{path} is not filled in: no cluster has a name. Write one after each cluster's colon."
        )
    branch_of, known = _once(_members(content, "branches", path), "Sub-branch", path), subbranch_of.values()
    if unknown := [name for name in branch_of if name not in known]:
        raise UsageError(
            f"A branch in {path} lists the sub-branch {unknown[0]!r}, which no cluster has."
            f"{near_match(unknown[0], known)}"
        )
    fingerprint = content.get("fingerprint")
    branch_of |= {name: name for name in known if name not in branch_of}
    return LineageMap(path, fingerprint and str(fingerprint), subbranch_of, branch_of)


def is_blank(path: Path) -> bool:
    """Whether a new template may take this name. A file that cannot be read may be work in progress."""
    if not path.exists():
        return True
    try:
        content = _content(path)
        names = _part(content, "clusters", path).values()
    except GsbError:
        return False
    others = [value for key, value in content.items() if key not in ("fingerprint", "clusters")]
    return bool(names) and all(value is None for value in [*names, *others])


def _content(path: Path) -> dict[str, Any]:
    content = read_yaml(path, limits.CONFIG_BYTES, limits.CONFIG_VALUES, keys_as_text=True)
    if not isinstance(content, dict):
        raise UsageError(
            f"{path} is not a map of clusters. `gsbcli.annotate` without a map writes one to fill in."
        )
    return content


def _part(content: Mapping[str, Any], key: str, path: Path) -> dict[str, Any]:
    if not isinstance(part := content.get(key) or {}, dict):
        raise UsageError(
            f"In {path}, {key!r} must hold lines of `name: value`, but holds {str(part)[:60]!r}."
        )
    return part


def _members(content: Mapping[str, Any], key: str, path: Path) -> list[tuple[Any, str]]:
    groups = _part(content, key, path).items()
    return [
        (one, name)
        for name, some in groups
        if some is not None
        for one in (some if isinstance(some, list) else [some])
    ]


def _once(pairs: Iterable[tuple[Any, Any]], what: str, path: Path) -> dict[str, str]:
    group_of: dict[str, str] = {}
    for pair in pairs:
        for value in pair:
            if isinstance(value, bool) or not isinstance(value, str | int):
                raise UsageError(
                    f"In {path}, YAML reads a name as {str(value)[:60]}. Put the name in quotes."
                )
        member, group = map(str, pair)
        if group_of.setdefault(member, group) != group:
            raise UsageError(
                f"{what} {member} is in both {group_of[member]!r} and {group!r} in {path}. Keep one."
            )
    return group_of

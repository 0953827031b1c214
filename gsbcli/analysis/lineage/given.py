"""A lineage graph that the user gives: an edited lineage file, or a plain list of edges."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from unicodedata import normalize

from gsbcli import limits
from gsbcli.data.lineage import Lineage, Step, edges_in
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.log import warn
from gsbcli.yaml_text import read_yaml


def given_lineage(source: str | Sequence[Mapping[str, str]], labels: Sequence[str]) -> Lineage:
    """`source` is a path, or the edges. Only the edges count, and they all cost nothing."""
    content, name = source, source if isinstance(source, str) else "`lineage=`"
    try:
        if isinstance(source, str):
            limit = limits.YAML_ARTIFACT_BYTES, limits.YAML_ARTIFACT_VALUES
            content = read_yaml(Path(source), *limit, values_as_text=True)
        pairs = edges_in(content)
    except GsbError as error:
        raise UsageError(str(error)) from error
    except ValueError as error:
        raise UsageError(f"{name} is not a lineage: {error}. `gsbcli.lineage` makes one to edit.") from error
    # An editor may save an accented letter in another Unicode form.
    forms = {normalize(form, label): label for form in ("NFC", "NFD") for label in labels}
    forms |= dict(zip(labels, labels, strict=True))
    pairs = [(forms.get(parent, parent), forms.get(child, child)) for parent, child in pairs]
    for label in (label for pair in pairs for label in pair if label not in labels):
        raise UsageError(
            f"An edge of {name} names {label!r}, which is not a label. They are: "
            f"{listing(labels, 30)}.{near_match(label, labels)}"
        )
    edges = tuple(Step(parent, child) for parent, child in dict.fromkeys(pairs) if parent != child)
    listed = content.get("terminal") if isinstance(content, Mapping) else None
    if isinstance(listed, list) and (
        both := sorted({edge.parent for edge in edges if edge.parent in listed})
    ):
        warn(
            f"{name} lists {listing(both)} as terminal, and also has edges from there. The edges are "
            "followed; remove them to make a label terminal."
        )
    return Lineage(edges, given=True)

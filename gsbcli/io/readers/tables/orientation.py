"""Tell whether a table of counts has its genes in rows or in columns, and whether it holds genes at all."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from gsbcli.errors import UsageError, listing
from gsbcli.io.readers.names import are_genes

_CELL = re.compile(r"[ACGT]{8,}|(?i:(^|[\W_])(cell|barcode|bc)[\W_]?\d+)|\.bam$")
_AXIS = re.compile(
    r"(x[ _.]?)?(pca?|dim|dimension|umap|t-?sne|phate|latent|factor|comp|component|coord|dc|emb|harmony|scvi|"
    r"[xyz])[ _.-]?\d+|[xyz]",
    re.IGNORECASE,
)
_FEW_COLUMNS = 10
_DEFAULT_DIMENSIONS = 30


def genes_in_rows(
    path: Path,
    corner: str,
    rows: Sequence[str],
    columns: Sequence[str],
    cells: Collection[str],
    usually: bool,
) -> bool:
    """`cells` are the names that the metadata knows. Shape says nothing: either side may be the longer.

    Without any sign, the genes are in rows only if the format `usually` has them there.
    """
    in_rows, in_columns = (sum(name in cells for name in names) / len(names) for names in (rows, columns))
    if max(in_rows, in_columns) > 0.5 > min(in_rows, in_columns):
        return in_columns > in_rows
    votes = {
        for_rows
        for for_rows, found in (
            (True, re.match("gene|feature|symbol|entrez|ensembl", corner, re.IGNORECASE)),
            (False, re.match("cell|barcode", corner, re.IGNORECASE)),
            (True, _are_cells(columns) or are_genes(rows)),
            (False, _are_cells(rows) or are_genes(columns)),
        )
        if found
    }
    if usually and not votes:
        return True
    if len(votes) != 1:
        raise UsageError(
            f"Cannot tell whether the genes of {path} are its rows ({listing(rows, 3)}) or its columns "
            f"({listing(columns, 3)}).\nSay which with `genes_in='rows'` or `genes_in='columns'`."
        )
    return votes.pop()


def _are_cells(names: Sequence[str]) -> bool:
    return sum(bool(_CELL.search(name)) for name in names) > len(names) / 2


def named_axes(columns: Sequence[str]) -> list[int]:
    """The columns named like the axes of an embedding, if most are: PC1, PC2, ..., PC10 in that order."""
    axes = [at for at, name in enumerate(columns) if _AXIS.fullmatch(name)]
    axes.sort(key=lambda at: (int(re.sub(r"\D", "", columns[at]) or 0), columns[at].lower()))
    return axes if len(axes) >= len(columns) / 2 else []


def are_coordinates(path: Path, columns: Sequence[str], values: np.ndarray) -> bool:
    negative, whole = bool((values < 0).any()), bool((values == np.rint(values)).all())
    if are_genes(columns) or (whole and not negative and len(columns) > 3):
        return False
    if named_axes(columns) or (negative and len(columns) <= _DEFAULT_DIMENSIONS):
        return True
    if not whole and len(columns) <= _FEW_COLUMNS:
        raise UsageError(
            f"The columns of {path} ({listing(columns, 4)}) may be coordinates or genes.\n"
            "Say which with `content='coordinates'`, or `content=` counts, normalised or logged."
        )
    return False

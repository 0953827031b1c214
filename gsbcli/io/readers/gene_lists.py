"""Read a user's list of genes, and find them among the measured ones."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gsbcli.data import keys
from gsbcli.errors import UsageError, listing
from gsbcli.files import check_input
from gsbcli.io.readers.names import without_versions
from gsbcli.io.readers.tables.header import NAME_COLUMN
from gsbcli.io.readers.tables.table import tidy
from gsbcli.io.readers.tables.workbook import is_workbook, sheet_names, sheet_rows
from gsbcli.io.readers.text import read_lines
from gsbcli.log import warn


def read_gene_list(path: Path, encoding: str | None) -> list[str]:
    """Every name in a text file or workbook. Of a table with a heading such as `gene`, only that column."""
    check_input(path)
    if is_workbook(path):
        rows = [row for sheet in sheet_names(path) for _, row in sheet_rows(path, sheet, None)]
    else:
        rows = [re.split(r"[\t,;|]", line) for line in read_lines(path, encoding)]
    rows = [[tidy(field).strip("\"'\x1a") for field in row] for row in rows]
    rows = [row for row in rows if any(row) and not row[0].startswith("#")]
    for at, row in enumerate(rows[:5]):  # a title may come first
        if headed := [place for place, name in enumerate(row) if name == "x" or NAME_COLUMN.fullmatch(name)]:
            # R's header is one field short.
            rows = [other[headed[0] + max(0, len(other) - len(row)) :][:1] for other in rows[at + 1 :]]
            break
    names = list(dict.fromkeys(name.strip("\"'") for row in rows for field in row for name in field.split()))
    if not names:
        raise UsageError(f"{path} lists no genes. Give one on each line.")
    return names


def find_genes(names: Sequence[str], var: pd.DataFrame, what: str) -> np.ndarray:
    """Marks the genes that `names` mean, by symbol or id. Case is ignored where no gene matches exactly."""
    wanted = without_versions(pd.Index(names))
    known = [
        without_versions(var.index),
        *(without_versions(var[key]) for key in (keys.GENE_ID, "gene_ids") if key in var),
    ]
    loose = wanted[~np.any([wanted.isin(column) for column in known], axis=0)]
    found = np.any(
        [column.isin(wanted) | column.str.lower().isin(loose.str.lower()) for column in known], axis=0
    )
    if not found.any():
        raise UsageError(
            f"None of the genes in {what} ({listing(names, 3)}) was measured. The cells have "
            f"{listing(var.index, 3)}."
        )
    if len(
        missing := loose[~np.any([loose.str.lower().isin(column.str.lower()) for column in known], axis=0)]
    ):
        warn(f"{len(missing):,} of the {len(names):,} names in {what} match no gene ({listing(missing, 4)}).")
    return np.asarray(found)

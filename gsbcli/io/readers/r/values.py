"""R's vectors, data frames and matrices as those of pandas and SciPy."""

from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.errors import UsageError, listing
from gsbcli.io.readers.r.serialization import NA_INTEGER, RObject
from gsbcli.log import note_choice


def as_index(names: RObject, size: int) -> pd.Index:
    """Rows that have no names are numbered from 1, as R shows them."""
    given = names.value is not None and len(names.value) == size and names.entries[:1] != [NA_INTEGER]
    return pd.Index([str(name) for name in (names.value if given else range(1, size + 1))], dtype=object)


def as_column(vector: RObject) -> Any:
    """None for what has no single value in each row, such as a list or a nested table."""
    values, classes = vector.value, vector.classes
    if "Rle" in classes:
        runs = as_column(vector["values"])
        return None if runs is None else runs.repeat(vector["lengths"].value)
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "ifO":
        return None
    if np.prod(vector["dim"].entries[1:]) != 1:
        return None
    if values.dtype == object:
        return pd.Categorical(values)
    if "factor" in classes:
        levels = pd.Categorical(vector["levels"].value, pd.Index(vector["levels"].value).dropna().unique())
        return levels.take(np.where(values == NA_INTEGER, 0, values) - 1, allow_fill=True)
    if "integer64" in classes:
        return values.view(np.int64)
    missing = values == NA_INTEGER
    if vector.logical:
        return pd.arrays.BooleanArray(values == 1, missing) if missing.any() else values == 1
    numbers = np.where(missing, np.nan, values) if missing.any() else values
    if "Date" in classes:
        return pd.Categorical(pd.to_datetime(numbers, unit="D").strftime("%Y-%m-%d"))
    if "POSIXct" in classes:
        return _clock_times(numbers, next(iter(vector["tzone"].entries), ""))
    if "difftime" in classes:
        return pd.Categorical(numbers).rename_categories(f"{{:.12g}} {vector['units'].entries[0]}".format)
    return numbers


def _clock_times(seconds: np.ndarray, zone: str) -> pd.Categorical:
    """As R shows them: in their own time zone, or else in the local one."""
    try:
        clock: tzinfo | None = ZoneInfo(zone) if zone else None
    except (KeyError, ValueError, OSError):
        clock = UTC
    codes, distinct = pd.factorize(seconds)
    shown = pd.Categorical([f"{datetime.fromtimestamp(one, clock):%Y-%m-%d %H:%M:%S}" for one in distinct])
    return shown.take(codes, allow_fill=True)


def as_frame(table: RObject, size: int | None = None) -> pd.DataFrame:
    """A data.frame, or Bioconductor's DataFrame. `size` is its length, in case it has no columns."""
    is_s4 = "listData" in table.attributes
    elements, names = (table["listData"], table["rownames"]) if is_s4 else (table, table["row.names"])
    converted = {name.replace("/", "_"): as_column(vector) for name, vector in elements.elements.items()}
    columns = {name: column for name, column in converted.items() if column is not None}
    if unread := [name for name in converted if name not in columns]:
        note_choice(f"Left out the columns {listing(unread, 6)}, which have no single value in each row.")
    size = len(next(iter(columns.values()))) if columns else size or len(names.entries)
    return pd.DataFrame(columns, as_index(names, size))


def shape_of(matrix: RObject) -> tuple[int, ...]:
    return tuple(map(int, matrix["Dim"].entries or matrix["dim"].entries))


def dimnames(matrix: RObject) -> list[RObject]:
    return matrix["Dimnames"].value or matrix["dimnames"].value or [RObject(), RObject()]


def is_matrix(matrix: RObject) -> bool:
    values = matrix["x"].value if "Dim" in matrix.attributes else matrix.value
    return len(shape_of(matrix)) == 2 and isinstance(values, np.ndarray) and values.dtype.kind in "if"


def as_dense(matrix: RObject) -> np.ndarray:
    values = matrix["x"].value if matrix.value is None else matrix.value
    values = np.where(values == NA_INTEGER, np.nan, values) if values.dtype.kind == "i" else values
    return values.reshape(shape_of(matrix), order="F")


def by_column(matrix: RObject, where: str) -> sparse.csr_matrix:
    """The transpose, which for R's genes × cells is cells × genes."""
    if not is_matrix(matrix):
        raise UsageError(
            f"In {where}, the values are not in the file itself, but in a {listing(matrix.classes)} "
            "that only R can open.\n"
            'In R, replace that matrix with as(matrix, "dgCMatrix"), and save the object again.'
        )
    slots, shape = matrix.attributes, shape_of(matrix)[::-1]
    if "i" not in slots and "j" not in slots:
        return sparse.csr_matrix(as_dense(matrix).T, dtype=np.float32)
    x, i, j, p = matrix["x"].value.astype(np.float32), *(matrix[slot].value for slot in "ijp")
    if p is None:
        return sparse.csr_matrix((x, (j, i)), shape)
    stored = sparse.csr_matrix((x, i, p), shape) if j is None else sparse.csc_matrix((x, j, p), shape)
    stored.check_format()  # SciPy trusts the indices, and would crash on damaged ones
    return stored.tocsr()

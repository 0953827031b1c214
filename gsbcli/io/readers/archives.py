"""Look inside .zip files, which may hold a zarr store, a matrix with its lists, or a workbook."""

import zipfile
from pathlib import Path

from gsbcli.errors import GsbError


def zip_members(path: Path) -> list[str]:
    """Empty for any other file."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return []
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except zipfile.BadZipFile as error:
        raise GsbError(f"{path} is truncated or damaged ({error}). Copy or download it again.") from error

"""Look inside .zip files, which may hold a zarr store, a matrix with its lists, or a workbook."""

import zipfile
from pathlib import Path

from gsbcli.errors import GsbError
from gsbcli.io.unpacking import check_unpacked, most_unpacked


def zip_members(path: Path) -> list[str]:
    """Empty for any other file."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return []
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        raise GsbError(f"{path} is truncated or damaged ({error}). Copy or download it again.") from error
    # zipfile never unpacks more of a member than it declares.
    size = sum(member.file_size for member in members)
    check_unpacked(path, size, most_unpacked(path.stat().st_size))
    return [member.filename for member in members]

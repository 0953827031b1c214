"""Read an HDF5 file without hanging on damaged text.

HDF5 keeps strings in "global heap collections". Where a bad copy has left zeros in one, the library loops for
ever, and cannot be interrupted. So each collection is checked as it is read.
"""

import io
import struct
from typing import Any

_SIGNATURE = b"GCOL\x01\0\0\0"
# A collection starts with the signature and its size; a string, with its number and its size.
_HEADER = struct.Struct("<H6xQ")
_MOST_BYTES = 2**30


class HeapCheckingFile(io.FileIO):
    """Give it to h5py in place of a path."""

    def readinto(self, buffer: Any) -> int:
        start, view, found = self.tell(), memoryview(buffer).cast("B"), 0
        while found < len(view) and (count := super().readinto(view[found:])):  # at most 2 GB at a time
            found += count
        if view[: len(_SIGNATURE)] == _SIGNATURE and found >= _HEADER.size:
            self.seek(start)
            if not _can_be_walked(self.read(min(_HEADER.unpack_from(view)[1], _MOST_BYTES))):
                raise OSError("some of its text has been overwritten")
            self.seek(start + found)
        return found


def _can_be_walked(collection: bytes) -> bool:
    if bytes(2 * _HEADER.size) not in collection:  # as in nearly all that are full
        return True
    place = _HEADER.size
    while place + _HEADER.size <= len(collection):
        number, size = _HEADER.unpack_from(collection, place)
        if number == size == 0:
            return False
        place += _HEADER.size + -(-size // 8) * 8 if number else size  # number 0 is free space
    return True

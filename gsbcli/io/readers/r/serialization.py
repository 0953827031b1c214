"""Parse what R's saveRDS and save write (serialize.c in R's source), as a stream.

Only data is kept. Functions and formulas, which analysed objects often hold, are stepped over and never run.
The `rdata` package is not used because it stops at some of these, and holds the whole file in memory.
"""

import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from gsbcli.io.unpacking import check_unpacked, most_unpacked

NA_INTEGER = -(2**31)

_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _CHARACTERS, _STRINGS = 1, 2, 4, 6, 9, 16
_LOGICAL, _BYTECODE, _POINTER, _WEAK_REFERENCE, _S4 = 10, 21, 22, 23, 25
_ALTREP, _REPEATED, _FIRST_OF_REPEATED, _REFERENCE = 238, 243, 244, 255
_CHAINS = (_PAIRLIST, 3, 5, _CALL, 17)  # also closures, promises and `...`
_CHAINS_WITH_ATTRIBUTES = (239, 240)  # in bytecode
_PRIMITIVES, _LISTS, _NAMESPACES = (7, 8), (19, 20), (247, 248, 249)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, 254)  # NULL, and the environments that every session has
_ARRAYS = {_LOGICAL: "i4", 13: "i4", 14: "f8", 15: "c16", 24: "u1"}
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1 = 1 << 9, 1 << 10, 1 << 14
_EMPTY_SLOT = "\x01NULL\x01"
_BYTES_AT_ONCE = 1 << 24
_BYTES_PER_OBJECT = 64
_Step = Generator[Any, Any, Any]


@dataclass
class RObject:
    """`value` is an array, a list or None. The slots of an S4 object are its attributes."""

    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    logical: bool = False

    def __getitem__(self, attribute: str) -> "RObject":
        """NULL if there is none, as in R."""
        return self.attributes.get(attribute) or RObject()

    @property
    def entries(self) -> list[Any]:
        return [] if self.value is None else list(self.value)

    @property
    def classes(self) -> list[str]:
        return self["class"].entries

    @property
    def elements(self) -> dict[str, "RObject"]:
        """Those of a list or an environment. One with no name goes by its position."""
        values = self.value if isinstance(self.value, list) else []
        names = self["names"].entries or [""] * len(values)
        return {
            name or str(at + 1): value for at, (name, value) in enumerate(zip(names, values, strict=False))
        }


def parse(file: IO[bytes], path: Path) -> RObject:
    """`file` is `path`, already decompressed. A workspace comes as the list of its objects."""
    if file.read(2) != b"X\n":
        file.read(len(b"X3\nX\n"))  # after the RD of a workspace
    return _Parser(file, path).whole()


def _named_list(pairs: list[tuple[str, RObject]]) -> RObject:
    names = RObject(np.array([name for name, _ in pairs], object))
    return RObject([value for _, value in pairs], {"names": names})


class _Parser:
    """A method yields the step that reads a nested item, and is sent its result: a trampoline.

    Plain recursion would not do, since a dendrogram is nested deeper than Python's stack allows.
    """

    def __init__(self, file: IO[bytes], path: Path) -> None:
        self._file, self._path = file, path
        self._seen: list[RObject] = []  # what a later item may refer to
        self._taken, self._most = 0.0, most_unpacked(path.stat().st_size)

    def whole(self) -> RObject:
        version, _, _ = self._integer(), self._integer(), self._integer()
        if version == 3:
            self._bytes(self._integer())  # the writer's encoding
        steps: list[_Step] = [self._item()]
        result: Any = None
        while steps:
            try:
                steps.append(steps[-1].send(result))
                result = None
            except StopIteration as finished:
                steps.pop()
                result = finished.value
        return result

    def _take(self, size: float) -> None:
        """Count memory before it is taken."""
        if not size >= 0:
            raise ValueError(f"a length is {size}")
        self._taken += size
        check_unpacked(self._path, self._taken, self._most)

    def _bytes(self, size: int) -> bytes:
        data = self._file.read(size) if 0 <= size <= self._most else b""
        if len(data) != size:
            raise ValueError("truncated")
        return data

    def _integer(self) -> int:
        return int.from_bytes(self._bytes(4), signed=True)

    def _length(self, bytes_each: int) -> int:
        length = self._integer()
        length = int.from_bytes(self._bytes(8)) if length == -1 else length
        self._take(length * bytes_each)
        return length

    def _item(self, flags: int | None = None) -> _Step:
        self._take(_BYTES_PER_OBJECT)
        flags = self._integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return RObject()
        if kind == _REFERENCE:
            return self._seen[(flags >> 8 or self._integer()) - 1]
        if kind in _CHAINS:
            return (yield self._chain(flags))
        if kind == _ALTREP:
            return (yield self._compact_vector())
        item = RObject(logical=kind == _LOGICAL)
        if kind in (_SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMESPACES):
            self._seen.append(item)
        if kind == _ENVIRONMENT:
            variables = yield self._variables()
            item.value, item.attributes = variables.value, variables.attributes
        else:
            item.value = yield self._value(kind)
        if flags & _HAS_ATTRIBUTES:
            item.attributes = (yield self._item()).elements
            # A sparse matrix's size, and the lengths of runs, stand for rows that are made later.
            rows = item["lengths" if "Rle" in item.classes else "Dim"].value
            self._take(8 * rows.sum(dtype=float) if isinstance(rows, np.ndarray) else 0)
        return item

    def _items(self, count: int) -> _Step:
        items = []
        for _ in range(count):
            items.append((yield self._item()))
        return items

    def _value(self, kind: int) -> _Step:
        if kind in _ARRAYS:
            return self._array(np.dtype(_ARRAYS[kind]))
        if kind == _STRINGS:
            return np.array([self._string() for _ in range(self._length(8))], object)
        if kind in _LISTS:
            return (yield self._items(self._length(8)))
        if kind == _SYMBOL:
            return None if (name := self._string()) == _EMPTY_SLOT else np.array([name], object)
        if kind in _NAMESPACES:
            self._integer()
            yield self._value(_STRINGS)
        elif kind in (*_PRIMITIVES, _CHARACTERS):
            self._bytes(max(0, self._integer()))
        elif kind == _POINTER:
            yield self._items(2)
        elif kind == _BYTECODE:
            self._integer()
            yield self._skip_bytecode()
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise ValueError(f"R has no type {kind}")
        return None

    def _array(self, dtype: np.dtype) -> np.ndarray:
        values, step = np.empty(self._length(dtype.itemsize), dtype), _BYTES_AT_ONCE // dtype.itemsize
        for start in range(0, len(values), step):
            part = values[start : start + step]
            part[:] = np.frombuffer(self._bytes(part.nbytes), dtype.newbyteorder(">"))
        return values

    def _string(self) -> str | None:
        flags, size = struct.unpack(">ii", self._bytes(8))
        if size < 0:
            return None
        data = self._bytes(size)
        try:
            return data.decode("cp1252" if flags & _IS_LATIN1 else "utf-8")
        except UnicodeDecodeError:  # R on Windows, before 4.2
            return data.decode("cp1252", "replace")

    def _chain(self, flags: int) -> _Step:
        """A linked list."""
        pairs = []
        while flags & 0xFF in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                yield self._item()
            tag = (yield self._item()).value if flags & _HAS_TAG else None
            pairs.append((tag[0] if isinstance(tag, np.ndarray) else "", (yield self._item())))
            flags = self._integer()
        if (last := (yield self._item(flags))).value is not None:
            pairs.append(("", last))
        return _named_list(pairs)

    def _variables(self) -> _Step:
        self._integer()
        _parent, frame, hashed, _attributes = yield self._items(4)
        return _named_list(
            [pair for part in (frame, *hashed.elements.values()) for pair in part.elements.items()]
        )

    def _compact_vector(self) -> _Step:
        """R 3.5 and later store `1:n`, `as.character(x)` and sorted vectors by their recipe (ALTREP)."""
        about, state, others = yield self._items(3)
        recipe, attributes = about.value[0].value[0], others.elements
        if recipe in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            self._take(8 * length)
            values = start + step * np.arange(int(length))
            return RObject(values.astype(np.int32) if recipe == "compact_intseq" else values, attributes)
        if recipe == "deferred_string":
            self._take(_BYTES_PER_OBJECT * len(numbers := state.value[0].value))
            texts = [None if n != n or n == NA_INTEGER else f"{n:.15g}" for n in numbers.tolist()]
            return RObject(np.array(texts, object), attributes)
        # Other packages, such as arrow, store the plain vector.
        plain = state.value[0] if recipe.startswith("wrap_") else state
        return RObject(plain.value, attributes or plain.attributes, plain.logical)

    def _skip_bytecode(self) -> _Step:
        yield self._item()
        for _ in range(self._integer()):
            kind = self._integer()
            yield self._skip_bytecode() if kind == _BYTECODE else self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> _Step:
        while kind in (_PAIRLIST, _CALL, _FIRST_OF_REPEATED, *_CHAINS_WITH_ATTRIBUTES):
            if kind == _FIRST_OF_REPEATED:
                _, kind = self._integer(), self._integer()
            yield self._items(2 if kind in _CHAINS_WITH_ATTRIBUTES else 1)
            yield self._skip_constant(self._integer())
            kind = self._integer()
        if kind == _REPEATED:
            self._integer()
        else:
            yield self._item()

"""Split cell names into the barcode and what merging put around it, as in `D0_AAAC-1` or `AAAC-1_2`."""

import re
from collections.abc import Callable, Iterable, Iterator

import pandas as pd

Words = tuple[str, ...]
_PARTS = ["before", "barcode", "after"]
_SEQUENCE = re.compile(r"(.*?)([ACGTN]{8,}(?:[-_.+][ACGTN]{6,})*)(.*)", re.DOTALL)
_NAMES_TO_JUDGE = 200


def words(name: str) -> Words:
    """Without case, punctuation, or the X that R puts before a digit."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"^X(?=\d)", "", name).lower()))


def spans(name: Words) -> Iterator[tuple[int, int]]:
    """Every run of words, longest first."""
    return ((at, at + size) for size in range(len(name), 0, -1) for at in range(len(name) - size + 1))


def splits(cells: pd.Index, rows: pd.Index) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Ways to split both sets of names into the columns before, barcode and after."""
    if _are_sequences(cells) or _are_sequences(rows):
        yield _frame(map(_around_sequence, cells)), _frame(map(_around_sequence, rows))
        return
    # Wells and numbers have no telling form, so the names of one side are looked for within the other's.
    cell_words, row_words = _without_common_one(cells), _without_common_one(rows)
    whole_cells, whole_rows = (
        _frame(("", " ".join(w), "") for w in side) for side in (cell_words, row_words)
    )
    for places in (_endings, _beginnings, spans):
        yield whole_cells, _around_known(row_words, set(cell_words), places)
        yield _around_known(cell_words, set(row_words), places), whole_rows


def _without_common_one(names: pd.Index) -> list[Words]:
    """Cell Ranger ends every barcode in -1, which merging may drop or renumber."""
    split = [words(name) for name in names]
    return [name[:-1] for name in split] if all(name[1:][-1:] == ("1",) for name in split) else split


def _frame(parts: Iterable[tuple[str, str, str]]) -> pd.DataFrame:
    return pd.DataFrame(list(parts), columns=_PARTS, dtype=object)


def _are_sequences(names: pd.Index) -> bool:
    some = names[:: 1 + len(names) // _NAMES_TO_JUDGE]
    return sum(bool(_SEQUENCE.match(name)) for name in some) > 0.9 * len(some)


def _around_sequence(name: str) -> tuple[str, str, str]:
    match = _SEQUENCE.match(name)
    return (match[1], re.sub("[-_.+]", "", match[2]), match[3]) if match else ("", name, "")


def _endings(name: Words) -> Iterator[tuple[int, int]]:
    return ((start, len(name)) for start in range(len(name)))


def _beginnings(name: Words) -> Iterator[tuple[int, int]]:
    return ((0, end) for end in range(len(name), 0, -1))


def _around_known(
    names: list[Words], known: set[Words], places: Callable[[Words], Iterator[tuple[int, int]]]
) -> pd.DataFrame:
    def split(name: Words) -> tuple[str, str, str]:
        start, end = next(((a, b) for a, b in places(name) if name[a:b] in known), (0, len(name)))
        return " ".join(name[:start]), " ".join(name[start:end]), " ".join(name[end:])

    return _frame(map(split, names))

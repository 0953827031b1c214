"""Tell raw counts from normalised, logged and scaled values, and from the intensities of cytometry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.errors import GsbError, UsageError
from gsbcli.io.readers.blocks import Matrix, over_rows, row_sums, with_values
from gsbcli.io.readers.cytometry import FLOW, MASS, UNKNOWN
from gsbcli.log import warn

DESCRIPTIONS = {
    "counts": "raw counts",
    "normalised": "normalised values, not logged",
    "logged": "log-normalised values",
    "scaled": "scaled or transformed values",
    "intensities": "cytometry intensities",
}
_SAMPLE_CELLS, _FEWEST_FOR_SPREAD = 600, 20
_USUAL_CAP = 10  # of scaled values, in scanpy's tutorials and in Seurat
_LARGEST_LOG = 20  # log2 of a million
_SURELY_NOT_LOG = 50
# The usual cofactors of arcsinh. Spectral cytometers count to 2**22, and conventional ones to 2**18.
_COFACTORS = {MASS: 5.0, FLOW: 150.0, "spectral": 6000.0}
_LARGEST_CONVENTIONAL = 2**19
_LARGEST_CHANNEL_NUMBER = 1023  # FlowJo's "channel values" are transformed already


@dataclass(frozen=True)
class Content:
    kind: str  # a key of DESCRIPTIONS
    base: float | None = None  # of the log, where the values show it
    total: float | None = None  # that every logged cell had before the log, where they share one
    shows_counts: bool = False  # undoing the steps gives counts back, up to a factor for each cell
    cofactor: float | None = None  # of the arcsinh that intensities need

    @property
    def distance(self) -> int:
        """How far the values are from the measurement."""
        if self.kind in ("counts", "intensities"):
            return 0
        if self.shows_counts:
            return 1 if self.total or self.kind == "normalised" else 2
        return 4 if self.kind == "scaled" else 3


def find_content(
    matrix: Matrix, cells: pd.Index, genes: pd.Index, where: str, given: str, cytometer: str | None = None
) -> Content:
    """Check every value, and judge by a sample of cells unless the user has `given` the answer."""
    step = max(1, matrix.shape[0] // _SAMPLE_CELLS)
    surveys = over_rows(matrix, partial(_survey, step=step), np.arange(matrix.shape[0]))
    lows, highs, bad, n_bad, samples = zip(*surveys, strict=True)
    if sum(n_bad):
        places = [f"cell {cells[row]!r}, gene {genes[column]!r}" for part in bad for row, column in part]
        raise GsbError(
            f"{where} has {sum(n_bad):,} NaN or infinite value(s), first at {'; '.join(places[:3])}.\n"
            "Replace them, or remove those cells or genes."
        )
    low, high = min(lows), max(highs)
    if low == high == 0:
        raise GsbError(f"{where} holds only zeros. If the counts are in a layer, name it with `layer=`.")
    if low < 0 and given in ("counts", "normalised"):
        raise UsageError(f"`content=` is {given}, but {where} has negative values, down to {low:g}.")
    sample = sparse.vstack(samples, format="csr", dtype=np.float64)
    sample = sample[np.diff(sample.indptr) > 0]
    logged = _as_logged(sample) if low >= 0 and high <= _SURELY_NOT_LOG else None
    if given != "auto":
        whole = bool((sample.data == np.rint(sample.data)).all())
        if (given == "logged" and whole) or (given in ("counts", "normalised") and logged and not whole):
            warn(f"`content=` is {given}, but {where} looks {'like counts' if whole else 'logged'}.")
        return logged if logged and given == "logged" else Content(given)
    if cytometer and not logged and (found := _as_cytometry(sample, low, high, cytometer)):
        return found
    if low < 0:
        return Content("scaled")
    return _classify(sample, high, logged, where)


def _as_cytometry(sample: sparse.csr_matrix, low: float, high: float, cytometer: str) -> Content | None:
    whole = bool((sample.data == np.rint(sample.data)).all())
    if cytometer == UNKNOWN:
        if high <= _SURELY_NOT_LOG or (low >= 0 and (whole or _shared_total(sample) or _on_lattice(sample))):
            return None
        # A mass cytometer finds no ions in many channels, where a flow cytometer has noise around zero.
        nearly_none = 1 - (np.abs(sample.data) > 1).sum() / np.prod(sample.shape)
        cytometer = MASS if nearly_none > 0.05 and low > -_SURELY_NOT_LOG else FLOW
    if high <= _LARGEST_LOG or (cytometer == FLOW and whole and low >= 0 and high <= _LARGEST_CHANNEL_NUMBER):
        return Content("scaled")
    spectral = cytometer == FLOW and high > _LARGEST_CONVENTIONAL
    return Content("intensities", cofactor=_COFACTORS["spectral" if spectral else cytometer])


def _survey(block: sparse.csr_matrix, rows: np.ndarray, step: int) -> tuple:
    low, high = block.data.min(initial=0), block.data.max(initial=0)
    bad = np.zeros(0, int) if np.isfinite([low, high]).all() else np.flatnonzero(~np.isfinite(block.data))
    places = [(rows[np.searchsorted(block.indptr, at, "right") - 1], block.indices[at]) for at in bad[:3]]
    filled = np.flatnonzero(np.diff(block.indptr))
    return float(low), float(high), places, len(bad), block[filled[::step]]


def _classify(sample: sparse.csr_matrix, high: float, logged: Content | None, where: str) -> Content:
    fractional = row_sums(with_values(sample, (sample.data != np.rint(sample.data)).astype(float)))
    share = fractional / np.diff(sample.indptr)
    whole_cells = share == 0
    if whole_cells.all():
        return Content("counts")
    others = sample[share > 0.9]
    if (
        whole_cells.sum() > 1
        and others.nnz
        and (_as_logged(others) or (whole_cells.mean() > 0.1 and others.max() <= _LARGEST_LOG))
    ):
        raise UsageError(
            f"{where} mixes cells of raw counts with cells of logged values. Give every cell in one form, or "
            "name a layer that has them so with `layer=`."
        )
    if logged:
        return logged
    if _shared_total(sample):
        return Content("normalised", shows_counts=True)
    uncapped = sample.data[sample.data < high]
    if 2 * (uncapped != np.rint(uncapped)).sum() < len(uncapped):  # quantifiers split a few reads among genes
        return Content("counts")
    if _on_lattice(sample):
        return Content("normalised", shows_counts=True)
    if _is_scaled(sample, high):
        return Content("scaled")
    if high > _SURELY_NOT_LOG:
        return Content("normalised")
    if high <= _LARGEST_LOG or _lies_on_a_bell(sample.data):
        return Content("logged")
    raise UsageError(
        f"Cannot tell whether {where} is logged: its values are not whole, reach {high:.3g}, and have no "
        "common total.\nSay which with `content=` counts, normalised or logged."
    )


def _lies_on_a_bell(values: np.ndarray) -> bool:
    """As logs do, such as the cycles of qPCR. Amounts have a long tail of high values."""
    low, lower, middle, upper, top = np.quantile(values, [0.01, 0.25, 0.5, 0.75, 0.99])
    return bool(top - middle < 1.5 * (middle - low) and top - low > 2.5 * (upper - lower))


def _is_scaled(sample: sparse.csr_matrix, high: float) -> bool:
    """Scaling without centring leaves no negative value, but gives genes one spread, and often a cap."""
    if high == _USUAL_CAP and len(np.unique(sample.indices[sample.data == high])) >= 5:
        return True
    common = sample[:, sample.getnnz(axis=0) >= max(_FEWEST_FOR_SPREAD, sample.shape[0] / 5)]
    mean, square = (np.ravel(values.mean(axis=0)) for values in (common, common.power(2)))
    # scanpy divides by the standard deviation, and R by the root mean square.
    return len(mean) >= 10 and any(np.mean(np.abs(v - 1) < 0.2) > 0.9 for v in (square - mean**2, square))


def unlogged(block: sparse.csr_matrix, base: float | None) -> sparse.csr_matrix:
    return with_values(block, np.expm1(block.data * float(np.log(base or np.e))))


def _as_logged(sample: sparse.csr_matrix) -> Content | None:
    """The base whose inverse gives back normalised counts, if there is one."""
    if sample.data.max(initial=0) > _SURELY_NOT_LOG:
        return None
    tests: tuple[Callable[[sparse.csr_matrix], object], ...] = (_shared_total, _on_lattice)
    for test in tests:
        for base in (np.e, 2.0, 10.0):
            if test(values := unlogged(sample, base)):
                return Content("logged", base, _shared_total(values), shows_counts=True)
    return None


def _shared_total(sample: sparse.csr_matrix) -> float | None:
    totals = row_sums(sample)
    if len(totals) < 3:
        return None
    middle = float(np.median(totals))
    return middle if np.quantile(np.abs(totals / middle - 1), 0.9) < 2e-3 else None


def _on_lattice(sample: sparse.csr_matrix) -> bool:
    """Normalised counts are whole multiples of their cell's smallest value, even with genes removed."""
    if not sample.nnz:
        return False
    smallest = np.minimum.reduceat(sample.data, sample.indptr[:-1])
    multiples = sample.data / np.repeat(smallest, np.diff(sample.indptr))
    telling = multiples[(multiples > 1.001) & (multiples < 10)]
    return len(telling) >= 10 and bool(np.mean(np.abs(telling - np.rint(telling)) < 0.02) > 0.7)

"""When a gene comes on along a fate, and when it peaks."""

import numpy as np


def onsets_and_peaks(
    times: np.ndarray, curves: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The onset is the time of half the rise to the peak, between the snapshots on either side of it.

    `curves` is (times, genes). `floor` is each gene's lowest level along any fate. A gene that never lies
    below half of the way from there to its peak was on from the first time.
    """
    genes, steps = np.arange(curves.shape[1]), np.arange(len(times))[:, None]
    peak = curves.argmax(axis=0)
    trough = np.where(steps <= peak, curves, np.inf).argmin(axis=0)
    top, bottom = curves[peak, genes], curves[trough, genes]
    half = (top + bottom) / 2
    after = ((curves >= half) & (steps > trough)).argmax(axis=0)
    before = (after - 1).clip(min=0)
    step = curves[after, genes] - curves[before, genes]
    part = np.divide(half - curves[before, genes], step, out=np.zeros(len(genes)), where=step > 0)
    rises = top - bottom > (top - np.fmin(floor, curves.min(axis=0))) / 2
    return np.where(rises, times[before] + part * (times[after] - times[before]), times[0]), times[peak]


def between_snapshots(times: np.ndarray, curves: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Straight lines through `curves` (times, genes), as (genes, at). Beyond their ends, they stay level."""
    return np.asarray(curves.T @ np.array([np.interp(at, times, unit) for unit in np.eye(len(times))]))

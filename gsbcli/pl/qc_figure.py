"""What preprocessing did: cells kept, their QC measures, and the variance that the components explain."""

import anndata as ad
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.pl.panels import Panels
from gsbcli.pl.style import BLUE, VERMILION

_OUTCOMES = {
    "kept": BLUE,
    "empty": "#000000",
    "low_counts": "#E69F00",
    "high_counts": "#CC79A7",
    "few_genes": "#56B4E9",
    "high_mito": VERMILION,
}
_MEASURES = {
    keys.TOTAL_COUNTS: ("Counts per kept cell", ("min_counts", "max_counts")),
    keys.N_GENES: ("Genes per kept cell", ("min_genes",)),
    keys.MITO_PERCENT: ("Mitochondrial counts (%)", ("max_mito_percent",)),
}
_MOST_TICKS = 8


def qc_figure(cells: ad.AnnData) -> Figure:
    """Uses obs and uns only."""
    if keys.PREPROCESSING not in cells.uns:
        raise UsageError("These cells have no QC to draw. `gsbcli.preprocess` records it.")
    qc, ratio = (cells.uns[keys.PREPROCESSING][part] for part in ("qc", "variance_ratio"))
    measures = [name for name in _MEASURES if name in cells.obs]
    n_panels = 1 + len(measures) + 2 * bool(len(ratio))
    grid = Panels(n_panels, None, (2.55, 2.0), 3, left=0.75)
    panels = iter(grid.axes)
    _draw_outcomes(next(panels), qc)
    for name in measures:
        _draw_measure(next(panels), cells.obs, name, qc)
    if len(ratio):
        _draw_variance(next(panels), next(panels), 100 * np.asarray(ratio))
    for axes in grid.axes:
        axes.locator_params(axis="y", nbins=4)
    return grid.figure


def _label_times(axes: Axes, qc: pd.DataFrame) -> None:
    shown = range(0, len(qc), -(-len(qc) // _MOST_TICKS))
    axes.set_xticks(shown, [f"{qc['time'].iloc[at]:.4g}" for at in shown])
    axes.set_xlabel("time")


def _draw_outcomes(axes: Axes, qc: pd.DataFrame) -> None:
    bottom = np.zeros(len(qc))
    for outcome, colour in _OUTCOMES.items():
        if qc[outcome].any():
            axes.bar(
                range(len(qc)), qc[outcome], bottom=bottom, color=colour, label=outcome.replace("_", " ")
            )
            bottom = bottom + qc[outcome].to_numpy()
    axes.set(title=f"{qc['kept'].sum():,} of {qc['cells'].sum():,} cells kept", ylabel="cells")
    axes.set_ylim(0, 1.3 * bottom.max())
    axes.legend(frameon=False, ncols=3, fontsize="small", loc="upper center", columnspacing=1, handlelength=1)
    _label_times(axes, qc)


def _draw_measure(axes: Axes, obs: pd.DataFrame, name: str, qc: pd.DataFrame) -> None:
    title, thresholds = _MEASURES[name]
    by_time = {time: group.to_numpy() for time, group in obs[name].groupby(obs[keys.TIME])}
    places = np.arange(len(qc))
    axes.boxplot(
        [by_time.get(time, []) for time in qc["time"]],
        positions=places,
        whis=(1, 99),
        showfliers=False,
        patch_artist=True,
        widths=0.6,
        boxprops={"facecolor": "#CCE3F0", "edgecolor": BLUE},
        medianprops={"color": BLUE},
    )
    limits = [qc[threshold] for threshold in thresholds if qc[threshold].notna().any()]
    lines = [axes.hlines(limit, places - 0.45, places + 0.45, VERMILION, "dashed") for limit in limits]
    axes.set_title(title)
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    if lines:
        axes.legend(lines[:1], ["threshold"], frameon=False, fontsize="small", loc="upper right")
    _label_times(axes, qc)


def _draw_variance(each: Axes, together: Axes, percent: np.ndarray) -> None:
    components = np.arange(1, len(percent) + 1)
    each.bar(components, percent, color=BLUE)
    each.set_title("Variance explained")
    together.plot(components, percent.cumsum(), color=BLUE, marker=".")
    together.set_title("Cumulative variance explained")
    for axes in (each, together):
        axes.set(xlabel="principal component", ylabel="% of variance", ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))

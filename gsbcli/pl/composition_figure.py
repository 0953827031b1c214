"""The share of each label over time, observed and predicted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gsbcli.data.experiment import Condition
from gsbcli.errors import UsageError
from gsbcli.pl.maps import arm_title
from gsbcli.pl.panels import Panels, Target
from gsbcli.pl.plot_data import PlotData
from gsbcli.pl.predicted import PredictedPaths, paths_of
from gsbcli.pl.sources import Source, documented, open_result, plot_data
from gsbcli.pl.style import GREY, spaced, styled

_MOST_TIMES, _MOST_TICKS = 40, 10
_PALE = 0.45


@documented
def composition(
    prediction: Source, *, data: Source | None = None, condition: str | None = None, ax: Target = None
) -> Figure:
    """Draw each label's share over time: observed as bars, and predicted as bands behind them.

    Parameters
    ----------
    prediction
        From `gsbcli.predict`, or its file. Given a model or cells, only the observed shares are drawn.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.composition(gsbcli.predict(model), data=cells).axes[0].get_xlabel()
    'time'
    """
    result = open_result(prediction, "prediction", "model", "cells")
    cells = plot_data(result, data, None, condition, 0)
    if not cells.has_labels:
        raise UsageError(
            "Composition needs cell labels. Give `label_key=` to `gsbcli.preprocess` or `gsbcli.fit`."
        )
    with styled(ax):
        return draw_composition(cells, paths_of(result, cells) if result.kind == "prediction" else {}, ax)


def draw_composition(
    data: PlotData, predicted: Mapping[Condition, PredictedPaths], ax: Target = None
) -> Figure:
    observed = {
        arm: table.iloc[spaced(range(len(table)), _MOST_TIMES)] for arm, table in data.composition.items()
    }
    bands = {arm: _from_start(one, data.composition[arm]) for arm, one in predicted.items()}
    tables = [*observed.values(), *bands.values()]
    named, rest = data.palette.shown(name for table in tables for name in table.columns[table.sum() > 0])
    entries = data.palette.entries([*named, *rest])
    colours = [colour for _, colour in entries]

    def edges(table: pd.DataFrame) -> np.ndarray:
        """(entries + 1, times), from the top down, as the legend runs."""
        shares = table.reindex(columns=named, fill_value=0).to_numpy().T.cumsum(axis=0)
        return 100 * np.vstack([np.ones(len(table)), 1 - shares, *[np.zeros(len(table))] * bool(rest)])

    sampled = np.unique(np.concatenate([table.index for table in observed.values()]))
    gap = np.diff(sampled).min() if len(sampled) > 1 else 1
    # Times such as 0, 1, 2 and 96 would crowd into a corner, so they are spaced evenly.
    even = np.ptp(sampled) > 50 * gap
    scale = np.arange(len(sampled)) * gap if even else sampled
    panels = Panels(len(observed), ax, (4.7, 2.8) if len(observed) == 1 else (2.2, 2.4), 2)
    for axes, (arm, table) in zip(panels.axes, observed.items(), strict=True):
        if arm in bands:
            x, levels = (
                np.interp(bands[arm].index, sampled, scale) if even else bands[arm].index,
                edges(bands[arm]),
            )
            for top, bottom, colour in zip(levels, levels[1:], colours, strict=False):
                axes.fill_between(
                    x, bottom, top, color=colour, alpha=_PALE if data.is_observed else 1, linewidth=0
                )
        if data.is_observed:
            width = min(0.3 * gap, np.ptp(scale) / 18) if bands else 0.8 * gap
            _draw_bars(axes, np.interp(table.index, sampled, scale), edges(table), width, colours)
        ticks = list(range(0, len(sampled), -(-len(sampled) // _MOST_TICKS)))
        axes.set_xticks(scale[ticks], [f"{time:g}" for time in sampled[ticks]])
        axes.margins(x=0.01)
        axes.set(title=arm_title(arm), ylim=(0, 100))
    panels.label("time", "% of labelled cells")
    handles, names = [Patch(color=colour, linewidth=0) for colour in colours], [text for text, _ in entries]
    if bands and data.is_observed:
        handles += [Patch(alpha=0), *(Patch(color=GREY, alpha=alpha, linewidth=0) for alpha in (1, _PALE))]
        names += ["", "bars: observed", "bands: predicted"]
    panels.legend(handles, names)
    return panels.figure


def _from_start(paths: PredictedPaths, observed: pd.DataFrame) -> pd.DataFrame:
    """Paths from a whole snapshot start with its composition."""
    table = paths.composition
    if paths.is_whole and paths.start in observed.index and paths.start not in table.index:
        return pd.concat([observed.loc[[paths.start]], table]).fillna(0).sort_index()
    return table


def _draw_bars(axes: Axes, places: np.ndarray, levels: np.ndarray, width: float, colours: list[str]) -> None:
    rows, columns = np.nonzero(levels[:-1] - levels[1:] > 1e-6)
    left, right, top, bottom = (
        places[columns] - width / 2,
        places[columns] + width / 2,
        levels[rows, columns],
        levels[rows + 1, columns],
    )
    corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom)]).transpose(2, 0, 1)
    faces = [colours[row] for row in rows]
    axes.add_collection(
        PolyCollection(list(corners), facecolors=faces, edgecolors="white", linewidths=0.4, zorder=2)
    )
    axes.autoscale_view()

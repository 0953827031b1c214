"""The loss on held-out cells, for each interval."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from gsbcli.pl.panels import Panels
from gsbcli.pl.style import BLUE, GREY, VERMILION, spaced


def draw_training(intervals: Mapping[str, pd.DataFrame]) -> Figure:
    """`intervals` has each panel's rows of the model's history, by its title."""
    panels, lines = Panels(len(intervals), None, (1.55, 1.15), gaps=(0.5, 0.6)), {}
    for axes, (title, rows) in zip(panels.axes, intervals.items(), strict=True):
        axes.axhline(1, color=GREY, linewidth=0.8)
        for direction, colour, dashes in (("forward", BLUE, "solid"), ("backward", VERMILION, "dashed")):
            own = rows[(rows["direction"] == direction) & ~rows["final"]]
            own = own.iloc[spaced(range(len(own)), 200)]
            if len(own):
                (lines[direction],) = axes.plot(
                    [0, *own["step"]], [1, *own["held_out_loss"]], color=colour, ls=dashes
                )
        axes.set_title(title, size="medium")
        axes.locator_params(nbins=3)
    panels.label("step", "held-out loss")
    panels.legend(list(lines.values()), list(lines))
    return panels.figure
